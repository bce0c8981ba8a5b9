"""What `ridecast live` has polled: the log that it runs from, and the input of its backtest."""
