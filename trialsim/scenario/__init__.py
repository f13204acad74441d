"""What a user describes, and its file form."""
