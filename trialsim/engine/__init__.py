"""One trial in time. Start at `trial.py`, which joins the parts up."""
