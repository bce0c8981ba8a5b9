"""Cells into events: the same rules for a row of a file and for a message."""
