"""The time zone and network of the run that wrote a folder, so that its readers need not be told again."""

import json
from dataclasses import replace
from pathlib import Path

from ridecast.config import Config
from state.context import Context

_NOTE = ".city.json"


def write_note(folder: Path, config: Config, context: Context) -> None:
    timezone = config.timezone or context.network.timezone
    network = str(config.network.resolve()) if config.network else ""
    (folder / _NOTE).write_text(json.dumps({"timezone": timezone, "network": network}))


def with_note(config: Config, folder: Path) -> Config:
    """Fills in what the user did not give. A missing note, or a network that has moved, is no fault."""
    try:
        note = json.loads((folder / _NOTE).read_bytes())
        timezone, network = str(note["timezone"]), Path(note["network"])
    except (OSError, ValueError, KeyError, TypeError):
        return config
    noted_network = network if network.is_absolute() and network.exists() else None
    return replace(
        config, timezone=config.timezone or timezone, network=config.network or noted_network
    ).checked()
