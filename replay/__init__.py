"""Paced replay and simulation."""
