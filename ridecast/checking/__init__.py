"""What `ridecast check` finds out, and how it says so."""
