"""Static GTFS: stops, trips, calendars and shapes."""
