"""One of each online learner. The flows build their models from these."""
