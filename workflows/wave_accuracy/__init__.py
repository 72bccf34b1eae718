"""The figures of docs/waves-accuracy.md."""
