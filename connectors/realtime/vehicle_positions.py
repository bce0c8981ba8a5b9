"""Where each vehicle is, and on which trip Ridecast takes it to be, as a VehiclePositions feed."""

from collections.abc import Iterable
from typing import Any

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from state.context import Context

Record = dict[str, Any]


def build_positions(
    vehicles: Iterable[Record], arrivals: Iterable[Record], now: float, context: Context
) -> bytes:
    feed = gtfs_rt.FeedMessage()
    return bytes(feed.SerializeToString())
