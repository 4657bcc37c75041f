"""A market replayed on a table of history, to measure the mechanism before opening."""
