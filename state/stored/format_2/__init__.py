"""The kinds of format 2 that have since changed their fields. Each is converted as it is read."""
