"""A simulated metro: discrete trains, platform waits, interchanges and route preferences."""
