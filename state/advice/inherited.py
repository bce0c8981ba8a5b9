"""Bunching alerts that a state folder of format 1 left open."""

from collections.abc import Iterable
from typing import Any

from state.advice.findings import Closing, publish_closing
from state.outbox import Outbox

_CLOSING = Closing("superseded", "Ridecast has been upgraded. The alert opens again if it still holds.")


def close_inherited(alerts: Iterable[dict[str, Any]], out: Outbox) -> None:
    for sent in alerts:
        added = {
            "opened_at": out.now,
            "riders_affected": 0,
            "riders_are_counted": False,
            "trip_id_performed": sent["follower_trip_id"],
            "vehicle_id": sent["follower_vehicle_id"],
        }
        publish_closing(sent | added, _CLOSING, out)
