"""Users' files: turning them into text and tables, and writing them whole."""
