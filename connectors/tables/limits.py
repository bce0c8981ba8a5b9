"""The stated limits on input. docs/data.md lists them."""

MIB = 1 << 20

MAX_LINE_BYTES = MIB  # also of one Kafka message
MAX_NESTING = 1024  # orjson's own limit
MAX_COLUMNS = 1000
MAX_ID_CHARS = 256
MAX_STOPS_PER_TRIP = 1000
MAX_TITLE_ROWS = 50
MAX_LINES_PER_ROW = 20
MAX_JSON_ARRAY_BYTES = 64 * MIB
MAX_UNPACKED_IN_MEMORY_BYTES = 256 * MIB
MAX_ARCHIVE_FILES = 10_000
# Real tables shrink 5 to 40 times. Small files may do better, and cost little whatever they hold.
MAX_EXPANSION = 200
FREE_EXPANSION_BYTES = 32 * MIB


def expands_too_far(packed_bytes: int, unpacked_bytes: int) -> bool:
    return unpacked_bytes > max(FREE_EXPANSION_BYTES, packed_bytes * MAX_EXPANSION)
