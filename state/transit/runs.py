"""What names a line, and one run of a vehicle along it."""

from typing import Any

# Route id and direction id.
LineKey = tuple[str, str]
# Service date, trip id and start time.
RunKey = tuple[str, str, str]


def key_of(fields: dict[str, Any]) -> RunKey:
    """The run that a record is about."""
    return fields["service_date"], fields["trip_id_performed"], fields["start_time"]
