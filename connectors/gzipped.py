"""Unpacking gzip that is held in memory, within a limit."""

import gzip
import io
import zlib

_MAGIC = b"\x1f\x8b"


def unpacked(data: bytes, limit: int) -> bytes:
    """Every member of a gzip, cut off one byte past `limit`. Other data comes back as it is.

    Raises `ValueError`, with the cause, for a gzip that is not whole.

    >>> unpacked(gzip.compress(b"one, ") + gzip.compress(b"two"), 100)
    b'one, two'
    """
    if not data.startswith(_MAGIC):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            return stream.read(limit + 1)
    except EOFError:
        raise ValueError("its gzip is cut short") from None
    except (gzip.BadGzipFile, zlib.error):
        raise ValueError("its gzip is damaged") from None
