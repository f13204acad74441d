"""One family-wise error over arms, subgroups and endpoints, after any selection."""
