"""OAUTHBEARER tokens from a function of the user's."""

import logging
import pkgutil
import time

from state.errors import RidecastError

log = logging.getLogger("ridecast")

# librdkafka asks again when four fifths of a token's life have passed.
_RETRY_S = 10.0
# Milliseconds since 1970 are above this, and seconds far below.
_LATEST_EXPIRY_S = 1e11


class TokenSource:
    """librdkafka's `oauth_cb`. A function that fails at the start is an error; later, it is tried again."""

    def __init__(self, name: str) -> None:
        self._name = name
        try:
            self._function = pkgutil.resolve_name(name)
        except (ImportError, AttributeError, ValueError) as error:
            raise RidecastError(
                f"kafka.token_callback: cannot load {name}: {error}; "
                "write MODULE:FUNCTION, for a module that is installed or on PYTHONPATH"
            ) from None
        self._token, _ = self._fetch()

    def __call__(self, _config: str | None) -> tuple[str, float]:
        try:
            self._token, expires_at = self._fetch()
        except RidecastError as fault:
            # Raising here would end the run, though the last token may be good for a while yet.
            log.warning(f"{fault}; trying again shortly")
            expires_at = time.time() + _RETRY_S
        return self._token, expires_at

    def _fetch(self) -> tuple[str, float]:
        try:
            answer = self._function()
        except Exception as error:
            # Its text may quote a credential.
            raise RidecastError(f"kafka.token_callback: {self._name} raised {type(error).__name__}") from None
        match answer:
            case (str(token), int(at) | float(at)) if token and time.time() < at < _LATEST_EXPIRY_S:
                return token, float(at)
        raise RidecastError(
            f"kafka.token_callback: {self._name} must return a token and its future expiry in POSIX seconds"
        )
