"""State format 1 was pickled by class path. All that knows of those classes is in this package."""
