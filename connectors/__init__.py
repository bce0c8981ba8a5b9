"""Everything that reads or writes: files, Kafka, GTFS and GTFS-Realtime."""
