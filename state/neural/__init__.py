"""The optional neural models."""
