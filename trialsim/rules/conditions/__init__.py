"""Decisions that a file states in its own terms."""
