"""The controller proper. Nothing in here does I/O or reads a clock."""
