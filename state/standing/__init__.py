"""The prediction that stands for each running trip at every moment."""
