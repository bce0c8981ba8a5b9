"""Tables to JSON Lines, a column at a time. The city's own text needs no escaping."""

from datetime import datetime
from typing import BinaryIO
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_ROWS_AT_ONCE = 50_000


def write_json_lines(file: BinaryIO, table: pa.Table) -> None:
    """A null leaves its key out. The first column has none."""
    for batch in table.to_batches(_ROWS_AT_ONCE):
        pieces = [
            _members(("," if index else "{") + f'"{name}":', batch[name])
            for index, name in enumerate(batch.column_names)
        ]
        lines = pc.binary_join_element_wise(*pieces, "}\n", "", null_handling="skip")
        _, offsets, text = lines.buffers()
        file.write(text[: np.frombuffer(offsets, np.int32)[len(lines)]])


def _members(key: str, column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return _members(key, column.dictionary).take(column.indices)
    if pa.types.is_timestamp(column.type):
        return _members(key, _rfc_3339(column))
    quote = '"' if pa.types.is_string(column.type) else ""
    return pc.binary_join_element_wise(key + quote, column.cast(pa.string()), quote, "")


def _rfc_3339(times: pa.Array) -> pa.Array:
    """Each minute is formatted once, and each second once within it."""
    zone = ZoneInfo(times.type.tz)
    seconds = times.cast(pa.int64()).dictionary_encode()
    minute, second = np.divmod(seconds.dictionary.to_numpy(), 60)
    minutes = {at: datetime.fromtimestamp(60 * at, zone).isoformat() for at in set(minute.tolist())}
    texts = [
        f"{minutes[at][:17]}{past:02}{minutes[at][19:]}"
        for at, past in zip(minute.tolist(), second.tolist(), strict=True)
    ]
    return pa.DictionaryArray.from_arrays(seconds.indices, pa.array(texts, pa.string()))
