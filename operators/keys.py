"""Bytewax keys that spread shards evenly over workers."""

# Bytewax places a key by its SipHash, which would often leave one of two workers with most of eight
# shards. These were found by search: key number k hashes to k modulo 55,440, so with up to 12
# workers, shard k runs on worker k modulo their number. They name stored state: never change them.
SHARD_KEYS = (
    *("eb4", "185a2", "db46", "29489", "1d0d8", "1bc4e", "5dfa", "8118", "1e42", "d735", "9a99"),
    *("27bd0", "a61", "86b2", "1dde0", "7617", "33f18", "d7e", "48e6", "7b72", "4883", "8ef2"),
    *("fc95", "bcb2", "fa45", "7847", "3154f", "2fba9", "abb4", "2c17c", "b26d", "8af"),
)
# The source and the sink run on worker 0, so the steps beside them pickle nothing.
FIRST_WORKER = SHARD_KEYS[0]
