"""Many trials: check, simulate, store and summarise."""
