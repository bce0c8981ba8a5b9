"""The days and routes that an analyst asks about."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scope:
    """Days are service dates as YYYY-MM-DD, and inclusive. Empty means all."""

    since: str = ""
    until: str = ""
    route_ids: tuple[str, ...] = ()

    def holds(self, service_date: str, route_id: str) -> bool:
        is_in_days = self.since <= service_date <= (self.until or service_date)
        return is_in_days and (not self.route_ids or route_id in self.route_ids)
