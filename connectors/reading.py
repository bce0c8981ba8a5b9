"""What every reader is given, and what it gives back."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from connectors.input_settings import InputSettings
from state.events import Row
from state.network import Network

CardHasher = Callable[[str], bytes]


def keyed_hasher(key: bytes) -> CardHasher:
    """Card id to 8 bytes. Among 5 million cards, two share a hash less than once in a million cities."""
    keyed = hashlib.blake2b(key=hashlib.blake2b(key, digest_size=32).digest(), digest_size=8)

    def hash_card(card_id: str) -> bytes:
        digest = keyed.copy()
        digest.update(card_id.encode(errors="replace"))
        return digest.digest()

    return hash_card


def key_check(key: bytes) -> str:
    """Tells one card key from another."""
    return keyed_hasher(key)("key check").hex()


@dataclass(frozen=True)
class Reading:
    # `replay` stands in for the agency's feed, so it passes `str.encode` and publishes ids as they are.
    hash_card: CardHasher
    # The zone of times that state none. Empty makes such times an error.
    timezone: str = ""
    settings: InputSettings = field(default_factory=InputSettings)
    network: Network = field(default_factory=Network)
    # Whether rows come with a `Remark` now and then. A run counts them; other readers have no use for them.
    gives_remarks: bool = False


class Input(Protocol):
    """One table, or one set of realtime snapshots."""

    @property
    def name(self) -> str: ...

    @property
    def kinds(self) -> frozenset[str]:
        """Which of `state.events.KINDS` it holds."""

    @property
    def fingerprint(self) -> str:
        """The same for the same content under any path, so that a resumed run knows what it has read."""

    @property
    def rows_read(self) -> int:
        """Rows of the input that `rows` has covered so far. A ride is one row and two events."""

    @property
    def progress(self) -> float:
        """Roughly how much `rows` has given, from 0 to 1."""

    def rows(self) -> Iterator[Row]:
        """Everything in it, the same on every call, in event-time order, in bounded memory."""
