"""Prequential scoring: predict first, score on the outcome, then learn."""
