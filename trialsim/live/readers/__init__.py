"""Reads a real trial's files, whatever wrote them. Start at `reading.py`."""
