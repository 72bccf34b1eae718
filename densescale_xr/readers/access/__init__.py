"""Getting at the bytes of an input: files and URLs, windows of them, and signs of damage."""
