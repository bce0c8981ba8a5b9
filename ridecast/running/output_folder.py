"""Where a run's files go, and what it may not replace there."""

from pathlib import Path

from connectors.days.folders import is_by_day
from connectors.days.writer import refuse_other_records
from connectors.file_writer import topic_file
from connectors.own_files import filled_topic_files, holds_records
from ridecast.config import Config
from state.errors import RidecastError
from state.records import TOPICS

DEFAULT_OUT = Path("out")


def output_folder(config: Config) -> Path | None:
    """None when the records go to Kafka."""
    return config.run.out or (None if config.kafka.brokers else DEFAULT_OUT)


def refuse_overwriting(config: Config) -> None:
    """A run replaces earlier records, but never its input or a file of the user's."""
    if not (folder := output_folder(config)):
        return
    if config.run.keep_days:
        refuse_other_records(folder)
    elif is_by_day(folder):
        raise RidecastError(
            f"{folder} holds the days of a live run, which this would hide; choose another --out"
        )
    written = {folder.resolve(), *(topic_file(folder, topic).resolve() for topic in TOPICS)}
    for path in config.run.inputs:
        if path.resolve() in written:
            raise RidecastError(f"{path} is both input and output; choose another --out")
    if foreign := [path.name for path in filled_topic_files(folder) if not holds_records(path)]:
        raise RidecastError(
            f"the output folder {folder} holds {', '.join(foreign)}, which Ridecast did not write "
            "and a run would replace; choose another --out"
        )


def refuse_replacing_with_nothing(config: Config) -> None:
    if (folder := output_folder(config)) and filled_topic_files(folder):
        raise RidecastError(
            f"the input has no rows, so the earlier records in {folder} are kept; "
            "check the input, or choose another --out"
        )
