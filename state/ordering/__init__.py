"""One order for all events, and a clock that only events move."""
