"""One process that polls, predicts and serves."""
