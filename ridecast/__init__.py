"""Open, live, self-scoring prediction for public transport."""
