"""Whether the neural models can run here."""

from importlib.util import find_spec

from state.errors import RidecastError


def require_extra() -> None:
    """Raise unless the `neural` extra is installed. It imports none of it."""
    if missing := [package for package in ("jax", "jaxlib", "optax") if find_spec(package) is None]:
        raise RidecastError(
            f"neural.enabled is set, but the neural extra is not installed (no {', '.join(missing)}). "
            'Run `pip install ".[neural]"` in a clone of Ridecast, or turn the setting off.'
        )
