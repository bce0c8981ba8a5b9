"""Guesses at what a table holds, from its names and its values. They are offered, and never applied."""
