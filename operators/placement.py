"""Which process runs what."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle

from operators.keys import SHARD_KEYS, key_on_worker
from state.stage import Stage


@dataclass(frozen=True)
class Placement:
    """It changes no record. Keys name stored state, so a state folder is given them before each run."""

    processes: int = 1
    # Threads in each process.
    workers: int = 1
    # Process 0 does only what no other can: it aligns, orders and keeps the state folder.
    is_first_reserved: bool = False

    @property
    def working(self) -> range:
        """The processes that share the work."""
        return range(self.is_first_reserved, self.processes)

    def process_keys(self) -> dict[int, str]:
        return {process: self._key_in(process, "process") for process in self.working}

    def shard_keys(self, stages: Iterable[type[Stage]]) -> dict[str, list[str]]:
        """By the stage's name, the key of each of its shards."""
        keys, working = {}, self.working
        # Small feeds keep to shard 1, so stages of one shard are dealt from the other end.
        lone = cycle(reversed(working))
        for stage in stages:
            plain = [SHARD_KEYS[shard * stage.worker_step] for shard in range(stage.shards)]
            if not self.is_first_reserved:
                keys[stage.name] = plain
            elif stage.shards == 1:
                keys[stage.name] = [self._key_in(next(lone), plain[0])]
            else:
                keys[stage.name] = [
                    self._key_in(working[(shard - 1) % len(working)], key) for shard, key in enumerate(plain)
                ]
        return keys

    def _key_in(self, process: int, name: str) -> str:
        return key_on_worker(name, process * self.workers, self.processes * self.workers)
