"""Trips that have not left yet: which bus will work each, and when."""
