"""What a rider at the stop was shown, minute by minute, scored against when the bus came."""
