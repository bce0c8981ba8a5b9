"""What stands for each run at every moment, and its score."""
