"""One module or package a format, each with an `open_recording`."""
