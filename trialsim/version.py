"""The one place where the version stands. The build reads it here too."""

__version__ = "0.2.0"
