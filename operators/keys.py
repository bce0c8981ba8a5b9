"""Bytewax keys that spread shards evenly over workers."""

import struct
from functools import cache
from itertools import count

_WORD = 2**64 - 1

# Bytewax places a key by its SipHash, which would often leave one of two workers with most of eight
# shards. These were found by search: key number k hashes to k modulo 55,440, so with up to 12
# workers, or 16, shard k runs on worker k modulo their number. They name stored state: never change them.
SHARD_KEYS = (
    *("eb4", "185a2", "db46", "29489", "1d0d8", "1bc4e", "5dfa", "8118", "1e42", "d735", "9a99"),
    *("27bd0", "a61", "86b2", "1dde0", "7617", "33f18", "d7e", "48e6", "7b72", "4883", "8ef2"),
    *("fc95", "bcb2", "fa45", "7847", "3154f", "2fba9", "abb4", "2c17c", "b26d", "8af"),
)
# The source and the sink run on worker 0, so the steps beside them pickle nothing.
FIRST_WORKER = SHARD_KEYS[0]


def key_on_worker(name: str, worker: int, workers: int) -> str:
    """A key that Bytewax places on that worker. `plain_key` gives the name back.

    >>> key_on_worker("eb4", 5, 13), plain_key(key_on_worker("eb4", 5, 13))
    ('eb4@11', 'eb4')
    """
    keys = (f"{name}@{number}" for number in count())
    return next(key for key in keys if engine_hash(key) % workers == worker)


def plain_key(key: str) -> str:
    return key.partition("@")[0]


@cache
def engine_hash(key: str) -> int:
    """SipHash-1-3 with a key of zeros, as Rust's default hasher takes a string.

    >>> [engine_hash(key) % 55_440 for key in SHARD_KEYS] == [*range(32)]
    True
    """
    text = key.encode() + b"\xff"
    padded = text + bytes(7 - len(text) % 8) + bytes([len(text) % 256])
    a, b, c, d = struct.unpack(">4Q", b"somepseudorandomlygeneratedbytes")
    for (word,) in struct.iter_unpack("<Q", padded):
        a, b, c, d = _sip_round(a, b, c, d ^ word)
        a ^= word
    a, b, c, d = _sip_round(*_sip_round(*_sip_round(a, b, c ^ 0xFF, d)))
    return a ^ b ^ c ^ d


def _sip_round(a: int, b: int, c: int, d: int) -> tuple[int, int, int, int]:
    a, c = (a + b) & _WORD, (c + d) & _WORD
    b, d = _rotated(b, 13) ^ a, _rotated(d, 16) ^ c
    a, c = (_rotated(a, 32) + d) & _WORD, (c + b) & _WORD
    return a, _rotated(b, 17) ^ c, _rotated(c, 32), _rotated(d, 21) ^ a


def _rotated(word: int, bits: int) -> int:
    return (word << bits | word >> 64 - bits) & _WORD
