"""GTFS-Realtime: positions and trip updates in, and a feed of trip updates out."""
