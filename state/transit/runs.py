"""What names a line, and one run of a vehicle along it."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

# Route id and direction id.
LineKey = tuple[str, str]
# Service date, trip id and start time.
RunKey = tuple[str, str, str]

# The run that a record is about.
key_of: Callable[[dict[str, Any]], RunKey] = itemgetter("service_date", "trip_id_performed", "start_time")
