"""Curves through the arms' estimates: MCP-Mod, and the priors of Bayesian models."""
