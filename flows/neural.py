"""Stop visits and taps -> SD-seq2seq -> `headways`."""

from flows.visits import stop_visits, taps
from flows.wiring import Wiring
from state.neural.extra import require_extra


def wire(wiring: Wiring) -> None:
    require_extra()
    # Imported here, as it brings in JAX.
    from state.neural.stage import TripHeadways

    wiring.stage(TripHeadways, *stop_visits(wiring), *taps(wiring))
