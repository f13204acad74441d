"""Error spending, and the bounds that follow from it at the observed information."""
