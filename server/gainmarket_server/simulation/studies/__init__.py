"""One study for each property of the mechanism. Each takes a `Replay` and returns a `Finding`."""
