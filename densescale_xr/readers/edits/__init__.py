"""What the options of `read` do to any input, a window at a time."""
