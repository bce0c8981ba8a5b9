"""The optional street map under the buses. Browsers fetch it; the server never does."""

import re
from typing import NamedTuple

from state.errors import RidecastError

_URL = re.compile(r"(https?://(?:[a-z\d.-]+|\[[a-f\d:]+\])(?::\d+)?)/\S*", re.IGNORECASE | re.ASCII)


class Tiles(NamedTuple):
    url: str = ""
    credit: str = ""
    origin: str = ""


NO_TILES = Tiles()


def parse_tiles(url: str | None, credit: str | None) -> Tiles:
    """
    >>> parse_tiles("https://tiles.example.org/{z}/{x}/{y}.png", None).origin
    'https://tiles.example.org'
    """
    if not url:
        if credit:
            raise RidecastError("--tiles-credit needs --tiles")
        return NO_TILES
    if not (found := _URL.fullmatch(url)) or not all(part in url for part in ("{z}", "{x}", "{y}")):
        raise RidecastError(
            "--tiles needs an http or https URL with one host, no password, and {z}, {x} and {y}, "
            "such as https://tiles.example.org/{z}/{x}/{y}.png"
        )
    return Tiles(url, credit or "", found[1])
