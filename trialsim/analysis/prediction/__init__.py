"""Finishing a trial from its cut, and judging it by its final test."""
