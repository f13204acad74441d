"""Finds each design's largest chance of a false claim, over nulls made from its truths."""
