"""API keys, from the environment."""

import os
import re

from connectors.fetching import ApiKey
from state.errors import RidecastError

FEED_KEY = "RIDECAST_FEED_KEY"
NETWORK_KEY = "RIDECAST_NETWORK_KEY"


def api_key(variables: list[str], header: str = "", parameter: str = "") -> ApiKey:
    """From the first of `variables` that is set. Set but empty, it means no key.

    VARIABLE_HEADER or VARIABLE_PARAMETER says how that key is sent, in place of `header` or `parameter`.
    """
    variable = next((name for name in variables if name in os.environ), variables[-1])
    value = os.environ.get(variable, "").strip()
    own = [os.environ.get(f"{variable}_{way}", "").strip() for way in ("HEADER", "PARAMETER")]
    if any(own):
        header, parameter = own
    if not (value.isascii() and value.isprintable()):
        raise RidecastError(f"{variable} has characters that HTTP cannot carry")
    if not re.fullmatch(r"[\w.-]*", header + parameter, re.ASCII):
        ways = (
            f"{variable}_HEADER and {variable}_PARAMETER" if any(own) else "--key-header and --key-parameter"
        )
        raise RidecastError(f"{ways} take a name; the key goes in {variable}")
    return ApiKey(value, header or ApiKey.header, parameter)


def feed_keys(urls: int, header: str, parameter: str) -> list[ApiKey]:
    """For the nth URL, RIDECAST_FEED_KEY_n, or else RIDECAST_FEED_KEY."""
    keys = [api_key([f"{FEED_KEY}_{n}", FEED_KEY], header, parameter) for n in range(1, urls + 1)]
    if (header or parameter) and not any(key.value for key in keys):
        raise RidecastError(f"put the API key in the environment variable {FEED_KEY}")
    return keys
