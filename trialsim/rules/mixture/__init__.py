"""The seamless design of Inoue, Thall and Berry, on a mixture model."""
