"""Advice for dispatchers: alerts about each line, and which bus to hold."""
