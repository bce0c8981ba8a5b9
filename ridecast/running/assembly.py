"""From a configuration to a dataflow with its source and sink."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bytewax.dataflow import Dataflow

from connectors.contents import combined
from connectors.days.writer import DailyWriter
from connectors.disk import writing_to
from connectors.file_feed import FileFeed
from connectors.file_writer import FileWriter
from connectors.inputs import open_inputs
from connectors.progress import Progress
from connectors.reading import Input, Reading, keyed_hasher
from connectors.sink import RecordSink, Writer
from connectors.snapshot_files import SnapshotFiles
from connectors.source import Feed, FeedSource, Positions
from connectors.tables.table_input import TableInput
from flows.dataflow import build_dataflow, wire_flows
from ridecast.config import Config
from ridecast.input_notes import sample_warnings
from ridecast.logs import log
from ridecast.run_note import timetable_noter, write_note
from ridecast.running.output_folder import output_folder, refuse_replacing_with_nothing
from ridecast.running.sharing import Sharing, run_reading
from ridecast.running.state_folder import StateFolder, card_key_from_environment
from ridecast.running.timetables import Following, timetable_contexts
from state.context import FLOW_NAMES, Context
from state.errors import RidecastError
from state.events import KINDS

OpenFeed = Callable[[Positions], Feed]
OpenWriter = Callable[[Positions], Writer]


def prepare_ends(
    config: Config,
    context: Context,
    progress: Progress,
    state: StateFolder | None,
    following: Following | None = None,
) -> tuple[OpenFeed, OpenWriter]:
    """Checks the input and the brokers now, so that a fault shows before anything is overwritten."""
    key = state.card_key if state else card_key_from_environment() or secrets.token_bytes(32)
    reading = run_reading(config, context, keyed_hasher(key))
    inputs = open_inputs(config.run.inputs, reading)
    progress.kinds = {kind for source in inputs for kind in source.kinds}
    progress.traits = combined(s.sample for s in inputs if isinstance(s, TableInput)).traits
    is_empty = bool(inputs) and all(isinstance(s, TableInput) and not s.survey.rows for s in inputs)
    if is_empty and not (state and state.has_learned):
        refuse_replacing_with_nothing(config)
    open_feed = _prepare_feed(config, context, inputs, reading, key, progress)
    if following:
        open_feed = following.switching(open_feed, config, progress)
        config = replace(config, network=following.path)
    open_writer = prepare_writer(config, context, progress, durable=state is not None, is_empty=is_empty)
    for warning in ["the input has no rows"] if is_empty else sample_warnings(inputs, context):
        log.warning(warning)
    if not reading.timezone:
        log.info("no --timezone was given, so days and hours are counted in UTC")
    if state and state.has_learned:
        log.info(f"resuming from {state.path}")
    return open_feed, open_writer


def prepare_writer(
    config: Config, context: Context, progress: Progress, *, durable: bool, is_empty: bool = False
) -> OpenWriter:
    if folder := output_folder(config):
        if config.timetable.folder:
            progress.watchers.append(timetable_noter(folder, config.timetable.folder))

        def open_files(positions: Positions) -> Writer:
            # A state that has only ever written to Kafka starts the folder afresh.
            if is_empty and not (positions.get(FileWriter.name) or positions.get("parquet")):
                refuse_replacing_with_nothing(config)
            writer: Writer
            keep_days = config.run.keep_days
            if config.run.format == "parquet":
                from connectors.parquet_output.writer import ParquetWriter
                from ridecast.schemas import output_schemas

                writer = ParquetWriter(
                    folder, positions, output_schemas(), context.calendar, keep_days, durable=durable
                )
            elif keep_days:
                writer = DailyWriter(folder, positions, context.calendar, keep_days, durable=durable)
            else:
                writer = FileWriter(folder, positions, durable=durable)
            with writing_to(folder):
                write_note(folder, config, context)
            return writer

        return open_files
    from connectors.kafka.publisher import KafkaWriter

    writer = KafkaWriter(config.kafka)
    return lambda _: writer


def assemble(
    config: Config,
    context: Context,
    ends: tuple[OpenFeed, OpenWriter] | None,
    progress: Progress,
    *,
    recoverable: bool,
    checkpoint_s: float | None = None,
    shelf: SnapshotFiles | None = None,
    sharing: Sharing | None = None,
) -> Dataflow:
    """`ends` is None in every process but the first, which alone has a source and a sink."""
    if context.settings.neural.enabled:
        from state.neural.extra import require_extra

        require_extra()
    open_feed, open_writer = ends or (None, None)
    placement, reading, writing = sharing or Sharing()
    source = FeedSource(
        open_feed,
        progress,
        recoverable=recoverable,
        batch_rows=config.run.batch_size or _usual_batch_size(context),
        checkpoint_s=checkpoint_s,
    )
    return build_dataflow(
        wire_flows(context),
        source,
        RecordSink(open_writer, progress),
        recoverable=recoverable,
        contexts=timetable_contexts(config, context),
        shelf=shelf,
        placement=placement,
        reading=reading,
        writing=writing,
        # `live` writes to Kafka as well as to files.
        keeps_columns=config.run.format == "parquet" and not config.kafka.brokers,
    )


def _usual_batch_size(context: Context) -> int:
    """Stages that take columns gain from large frames. The vehicles' make kilobytes of records a row."""
    return 16_384 if {"arrivals", "crowding"}.isdisjoint(context.flows) else 4096


def _prepare_feed(
    config: Config,
    context: Context,
    inputs: list[Input],
    reading: Reading,
    card_key: bytes,
    progress: Progress,
) -> OpenFeed:
    if config.run.inputs:
        _check_flows_are_fed(context, {kind for source in inputs for kind in source.kinds})
        return partial(FileFeed, inputs, progress)
    if not config.kafka.brokers:
        raise RidecastError(
            "give input files, or --brokers HOST:PORT to read Kafka; `ridecast demo` needs neither"
        )
    from connectors.kafka.cluster import Cluster
    from connectors.kafka.feed import KafkaFeed
    from connectors.kafka.inputs import input_topics

    input_topics(Cluster(config.kafka))
    return partial(
        KafkaFeed,
        config.kafka,
        config.ordering,
        reading,
        progress,
        until_end=config.run.until_end,
        card_key=card_key,
    )


def _check_flows_are_fed(context: Context, kinds: set[str]) -> None:
    if context.flows == FLOW_NAMES:
        return
    fed = flows_fed_by(kinds, context)
    unfed = [name for name in context.flows if name not in fed]
    present = " and ".join(sorted(kinds)) or "empty files"
    problem = f"the input has only {present}, which cannot feed {', '.join(unfed)}"
    if not fed:
        raise RidecastError(f"{problem}; leave out --flows to run those that it can")
    if unfed:
        log.warning(problem)


def flows_fed_by(kinds: set[str], context: Context) -> list[str]:
    """Those of the context's flows that take any of these kinds of input."""
    fed = []
    for name in context.flows:
        alone = Context(context.settings, context.network, (name,))
        taken = {KINDS.get(kind) for kind in wire_flows(alone).events_taken()}
        if kinds & taken:
            fed.append(name)
    return fed
