"""Bytewax operators that host the state."""
