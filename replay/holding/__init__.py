"""Closes the loop: simulated buses obey a rule for holding, and their riders are measured."""
