"""Tables that are computed on demand from a solved state."""
