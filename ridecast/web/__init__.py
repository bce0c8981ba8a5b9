"""The live page, its JSON API and the GTFS-Realtime feed."""
