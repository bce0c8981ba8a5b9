"""Stop visits rebuilt from card taps."""
