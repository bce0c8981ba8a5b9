"""One of each thing that is learned of a network: stop patterns, stop order, headways and indexes."""
