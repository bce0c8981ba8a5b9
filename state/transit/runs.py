"""What names a line, and one run of a vehicle along it."""

# Route id and direction id.
LineKey = tuple[str, str]
# Service date, trip id and start time.
RunKey = tuple[str, str, str]
