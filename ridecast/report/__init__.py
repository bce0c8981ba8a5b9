"""Accuracy reports, from the records on `scores`."""
