"""Unpacking gzip, bzip2 or xz that is held in memory, within a limit."""

import io
import lzma
import zlib

from connectors.tables.sources import COMPRESSIONS


def unpacked(data: bytes, limit: int) -> bytes:
    """Every member of a gzip, cut off one byte past `limit`. Other data comes back as it is.

    Raises `ValueError`, with the cause, for one that is not whole.

    >>> import gzip
    >>> unpacked(gzip.compress(b"one, ") + gzip.compress(b"two"), 100)
    b'one, two'
    """
    for name, (magic, opened) in COMPRESSIONS.items():
        if data.startswith(magic):
            try:
                with opened(io.BytesIO(data)) as stream:
                    return bytes(stream.read(limit + 1))
            except EOFError:
                raise ValueError(f"its {name} is cut short") from None
            except (OSError, zlib.error, lzma.LZMAError):
                raise ValueError(f"its {name} is damaged") from None
    return data
