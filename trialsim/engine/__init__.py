"""One trial in time. Start reading at `trial.py`."""
