"""The classroom, and its handout."""
