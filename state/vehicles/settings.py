"""Settings of the arrivals and crowding flows."""

from dataclasses import dataclass

from state.setting import setting


@dataclass(frozen=True)
class ArrivalSettings:
    silence_s: float = setting(
        1800.0, "A run that visits no stop for this long is given up.", low=300, high=14_400
    )
    upcoming_s: float = setting(
        900.0,
        "A trip is first predicted at least this long before its timetabled start. 0 for never.",
        low=0,
        high=3600,
    )
    lines_a_shard: int = setting(
        48,
        "Past three times this many lines, each further so many learn together on another shard, of 16. "
        "Fewer spread a city over more processes, and learn later.",
        low=6,
        high=1000,
    )
    use_agency: bool = setting(
        False, "Take the agency's trip updates as an input: correct them, and cover whatever they cover."
    )
    caution: float = setting(
        0.12,
        "How far a time between visits lies from the median towards its interval's start.",
        low=0,
        high=1,
    )
    agency_caution: float = setting(
        0.15, "The same with `use_agency`. Agencies' own times lean early too.", low=0, high=1
    )
    noticeable_s: float = setting(
        8.0,
        "A report gives a new record if it moves a time by this, and as much again for each 5 minutes ahead.",
        low=0,
        high=600,
    )
    alpha: float = setting(
        0.05, "Trip-to-trip rule: the share of the usual headway that counts as an error.", low=0, high=1
    )
    beta: float = setting(0.01, "Trip-to-trip rule: the first correction, as a share.", low=0, high=0.5)
    kappa: float = setting(0.3, "Trip-to-trip rule: how fast the correction grows.", low=0, high=1)
    gamma: float = setting(0.1, "Stop-to-stop rule: the first share of the residual to add.", low=0, high=1)
    gamma_min: float = setting(0.005, "Stop-to-stop rule: the least share.", low=0, high=1)
    gamma_max: float = setting(0.3, "Stop-to-stop rule: the greatest share.", low=0, high=1)


@dataclass(frozen=True)
class BunchingSettings:
    share: float = setting(
        0.25, "A bus is bunched when its headway is below this share of the usual one.", low=0.01, high=1
    )
    off_peak_share: float | None = setting(
        None,
        "The share outside weekday peaks, if it differs. The SD-seq2seq paper uses 0.5.",
        low=0.01,
        high=1,
    )
    peak_hours: tuple[int, ...] = setting((7, 8, 15, 16, 17), "The local hours of the weekday peaks.")
    alert_probability: float = setting(
        0.4, "An alert opens at this probability, and closes below a third of it.", low=0.01, high=1
    )
    max_hold_s: int = setting(180, "The longest hold that an alert suggests.", low=0, high=3600)

    def share_at(self, hour: int, is_weekend: bool) -> float:
        """The share of the usual headway below which a bus is bunched, in a local hour."""
        if self.off_peak_share is None or (hour in self.peak_hours and not is_weekend):
            return self.share
        return self.off_peak_share


@dataclass(frozen=True)
class CrowdingSettings:
    seats: int = setting(45, "Seats on a bus.", low=1, high=5000)
    capacity: int = setting(120, "Riders that a bus holds, seated and standing.", low=1, high=5000)
    by_route: dict[str, tuple[int, int]] = setting({}, "[seats, capacity] by route id.")
    by_vehicle: dict[str, tuple[int, int]] = setting(
        {}, "[seats, capacity] by vehicle id. It comes before the route's."
    )
    crowded_share: float = setting(
        0.4, "A bus is crowded when more than this share of its standing room is taken.", low=0, high=1
    )

    def room(self, route_id: str, vehicle_id: str) -> tuple[int, int]:
        """Seats and capacity."""
        return self.by_vehicle.get(vehicle_id) or self.by_route.get(route_id) or (self.seats, self.capacity)

    def limits(self, route_id: str, vehicle_id: str) -> tuple[int, int, int]:
        """The most riders with seats for all, the most without crowding, and the capacity."""
        seats, capacity = self.room(route_id, vehicle_id)
        standing = capacity - seats if capacity > seats else 0
        return seats, seats + round(self.crowded_share * standing), capacity
