"""Where a run's files go, and what it may not replace there."""

from pathlib import Path

from connectors.days.folders import is_by_day
from connectors.days.writer import refuse_other_records
from connectors.file_writer import topic_file
from connectors.own_files import filled_topic_files, holds_records
from connectors.parquet_output.parts import is_parquet_output, topic_parts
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
        if config.run.format == "parquet":
            raise RidecastError("--format parquet is for files; give --out too")
        return
    if config.run.format == "parquet":
        _refuse_other_than_parquet(folder)
    elif is_parquet_output(folder):
        raise RidecastError(f"{folder} holds a run's Parquet; give --format parquet, or another --out")
    elif config.run.keep_days:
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


def _refuse_other_than_parquet(folder: Path) -> None:
    if is_by_day(folder) or filled_topic_files(folder):
        raise RidecastError(f"{folder} holds a run's JSON Lines; choose another --out for Parquet")
    if not is_parquet_output(folder) and (taken := [topic for topic in TOPICS if (folder / topic).exists()]):
        raise RidecastError(f"{folder} holds {taken[0]}, which Ridecast did not write; choose another --out")


def refuse_replacing_with_nothing(config: Config) -> None:
    if (folder := output_folder(config)) and (filled_topic_files(folder) or topic_parts(folder, "scores")):
        raise RidecastError(
            f"the input has no rows, so the earlier records in {folder} are kept; "
            "check the input, or choose another --out"
        )
