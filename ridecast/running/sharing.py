"""How the processes of one run share its work."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from connectors.errands import Errands
from connectors.progress import Progress
from connectors.reading import CardHasher, Reading
from operators.placement import Placement
from operators.spreading import SharedReading, SharedWriting
from ridecast.config import Config
from ridecast.running.output_folder import output_folder
from ridecast.running.state_folder import card_key_from_environment
from state.context import Context


class Sharing(NamedTuple):
    placement: Placement = Placement()
    reading: SharedReading | None = None
    writing: SharedWriting | None = None


def placement_of(config: Config, processes: int) -> Placement:
    return Placement(processes, config.run.workers, processes >= config.run.reserve_first_from)


def run_reading(config: Config, context: Context, hash_card: CardHasher) -> Reading:
    return replace(config.reading(context, hash_card), gives_remarks=True)


@contextmanager
def sharing_kafka(
    config: Config, context: Context, progress: Progress, placement: Placement
) -> Iterator[Sharing]:
    """Every process must come to the same answer, so it rests on the configuration alone."""
    sharing = Sharing(placement)
    if placement.processes == 1 or not (config.kafka.brokers and config.kafka.spread):
        yield sharing
        return
    from connectors.kafka.publisher import KafkaWriter
    from connectors.kafka.shares import ShareReader, ShareWriter

    with ExitStack() as stack:
        if not config.run.inputs:
            progress.errands = errands = Errands(placement.working)
            reading_with = partial(run_reading, config, context)
            reader = ShareReader(config.kafka, reading_with, card_key_from_environment(), errands)
            sharing = sharing._replace(reading=stack.enter_context(closing(reader)))
        if not output_folder(config):
            sharing = sharing._replace(writing=ShareWriter(partial(KafkaWriter, config.kafka), progress))
        yield sharing
