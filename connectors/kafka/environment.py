"""Client settings whose secrets come from the environment."""

import os
import re

from state.errors import RidecastError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_SETTING = re.compile(
    r"password|secret|passphrase|key\.pem|oauthbearer\.config|user\.info|auth\.token$"
)
_PASSWORD_IN_URL = re.compile(r"://[^/@]*:[^/@]*@")


class ClientSettings:
    """`values` has each `${NAME}` replaced. `section` is what the configuration calls them."""

    def __init__(self, section: str, given: dict[str, str]) -> None:
        self._secrets: list[str] = []
        self.values = {name: self._expand(f"{section}.{name}", value) for name, value in given.items()}

    def masked(self, text: str) -> str:
        """The text on one line, with no secret in it."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return " ".join(text.split())

    def _expand(self, name: str, value: str) -> str:
        is_secret = _SECRET_SETTING.search(name) or _PASSWORD_IN_URL.search(value)
        if is_secret and not _VARIABLE.search(value):
            raise RidecastError(f"{name} is a secret: write ${{NAME}}, and set NAME in the environment")

        def look_up(match: re.Match[str]) -> str:
            if not (found := os.environ.get(match[1])):
                raise RidecastError(f"{name} needs the environment variable {match[1]}, which is not set")
            if is_secret or _PASSWORD_IN_URL.search(found):
                self._secrets.append(found)
            return found

        return _VARIABLE.sub(look_up, value)
