"""What a demand model that remembers each zone is told, besides its cases."""

from state.arrays import Array, Rows


class ZoneModel:
    """In learning it gets a case with `horizon` 0 for every zone, in order, even if none was forecast."""

    def take(self, rows: Rows) -> None:
        """The zones have been numbered anew."""
        raise NotImplementedError

    def amend(self, slot_of_week: int, extra: Array) -> None:
        """Late rows add to each zone's latest count in a slot."""

    def skip(self) -> None:
        """A period of an outage has passed."""
