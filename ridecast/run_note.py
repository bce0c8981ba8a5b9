"""The time zone and network of the run that wrote a folder, so that its readers need not be told again."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from connectors.disk import replace_file
from ridecast.config import Config
from ridecast.logs import log
from state.context import Context
from state.ordering.frames import Output

_NOTE = ".city.json"
_TIMETABLES = ".timetables.json"


def write_note(folder: Path, config: Config, context: Context) -> None:
    timezone = config.timezone or context.network.timezone
    network = str(config.network.resolve()) if config.network else ""
    (folder / _TIMETABLES).unlink(missing_ok=True)
    (folder / _NOTE).write_text(json.dumps({"timezone": timezone, "network": network}))


def timetable_noter(folder: Path, store: Path) -> Callable[[Output], None]:
    """A watcher of the run's output, which notes the stored timetables in force whenever they change."""
    home, store = folder.resolve(), store.resolve()
    # A store inside the folder moves with it.
    place, noted = store.relative_to(home) if store.is_relative_to(home) else store, [tuple[str, ...]()]

    def watch(output: Output) -> None:
        if (editions := output.totals.editions) != noted[0]:
            # On a full disk the records fail too, and say so.
            with suppress(OSError):
                note = json.dumps({"folder": str(place), "editions": editions})
                replace_file(folder / _TIMETABLES, note.encode(), durable=False)
                noted[0] = editions

    return watch


def noted_editions(folder: Path) -> tuple[Path, tuple[str, ...]] | None:
    """Where the run's timetables are stored, and which are in force."""
    try:
        note = json.loads((folder / _TIMETABLES).read_bytes())
        store, editions = folder / note["folder"], tuple(note["editions"])
        return (store, editions) if (store / editions[0]).is_file() else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def with_note(config: Config, folder: Path, *, uses_network: bool = True) -> Config:
    """Fills in what the user did not give. A missing note, or a network that has moved, is no fault."""
    try:
        note = json.loads((folder / _NOTE).read_bytes())
        timezone, network = str(note["timezone"]), Path(note["network"])
    except (OSError, ValueError, KeyError, TypeError):
        return config
    noted_network = network if network.is_absolute() and network.exists() else None
    if stored := noted_editions(folder):
        noted_network = stored[0] / stored[1][0]
    if uses_network and network.is_absolute() and not noted_network and not config.network:
        log.warning(
            f"the run's network, {network}, is no longer there, so stops have no names or coordinates; "
            "give its new place with --network"
        )
    return replace(
        config, timezone=config.timezone or timezone, network=config.network or noted_network
    ).checked()
