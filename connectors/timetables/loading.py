"""The network that a configuration names: a path, a URL, or a stored timetable."""

from pathlib import Path

from connectors.network import load_network
from connectors.timetables.source import PathSource, TimetableSource, UrlSource, first_edition
from connectors.timetables.store import store_at
from state.network import Network


def source_of(path: Path | None, url: str) -> TimetableSource | None:
    if url:
        return _url_source(url)
    return PathSource(path) if path else None


def load_current(path: Path | None, url: str, store: Path | None) -> Network:
    if url or path is None:
        return first_edition(_url_source(url)).network
    if store and path.parent == store.resolve():
        return store_at(store).network((path.name,))
    return load_network(path)


def _url_source(url: str) -> UrlSource:
    from connectors.api_keys import NETWORK_KEY, api_key  # it imports the HTTP client, which is slow

    return UrlSource(url, api_key([NETWORK_KEY]))
