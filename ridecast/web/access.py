"""Who may read the page and the API."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

TOKEN_VARIABLE = "RIDECAST_SERVE_TOKEN"
SHORTEST_TOKEN = 16


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def names_loopback(host_header: str) -> bool:
    """Without a token, this keeps another site from reading the API through a name of its own."""
    try:
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def carries_token(authorization: str, token: bytes) -> bool:
    """As a bearer token, or as the password of any user, which a browser asks for by itself."""
    scheme, _, given = authorization.partition(" ")
    offered = given.strip().encode("latin-1", errors="replace")
    if scheme.lower() == "basic":
        try:
            offered = base64.b64decode(offered).partition(b":")[2]
        except ValueError:
            return False
    return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(offered, token)
