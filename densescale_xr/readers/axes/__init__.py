"""The names and coordinates of an input's axes."""
