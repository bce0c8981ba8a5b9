"""The flows for `python -m bytewax.run`, configured by the YAML file named in RIDECAST_CONFIG.

python -m bytewax.run ridecast.dataflows:flow       # the flows that the file names
python -m bytewax.run ridecast.dataflows:arrivals   # one flow
"""

import argparse
import atexit
import os
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from bytewax.dataflow import Dataflow

from connectors.progress import Progress
from ridecast.cli import FAULT_STATUS
from ridecast.config_file import load_config
from ridecast.logs import report_fault, start_logging
from ridecast.running.assembly import assemble, prepare_ends
from ridecast.running.console import exit_with_fault
from ridecast.running.engine import tuned_for_streaming
from ridecast.running.output_folder import refuse_overwriting
from ridecast.running.state_folder import StateFolder
from ridecast.running.timetables import with_archived_timetables
from ridecast.running.timezone import with_input_timezone
from state.context import FLOW_NAMES
from state.errors import RidecastError

CONFIG_VARIABLE = "RIDECAST_CONFIG"
_FOR_THE_WHOLE_PROCESS = ExitStack()


def __getattr__(name: str) -> Dataflow:
    if name != "flow" and name not in FLOW_NAMES:
        raise AttributeError(name)
    start_logging("text")
    try:
        return _build(name)
    except RidecastError as fault:
        report_fault(fault)
        sys.exit(FAULT_STATUS)


def _build(name: str) -> Dataflow:
    if not (path := os.environ.get(CONFIG_VARIABLE)):
        raise RidecastError(f"set {CONFIG_VARIABLE} to the path of a YAML configuration")
    config = load_config(Path(path))
    config = replace(config, flows=config.flows if name == "flow" else (name,)).checked()
    start_logging(config.monitor.logs)
    config = with_archived_timetables(config)
    engine = _engine_options()
    recoverable = engine.recovery_directory is not None
    if config.run.state and not recoverable:
        raise RidecastError("bytewax.run does not read run.state; give it -r DIR -s SECONDS -b 0")
    context, progress, ends = config.load_context(), Progress(abort=exit_with_fault), None
    # A fault in the input ends the dataflow cleanly, so it is reported afterwards.
    atexit.register(lambda: progress.fault and exit_with_fault(progress.fault))
    if engine.process_id == 0:
        refuse_overwriting(config)
        if not engine.addresses and not os.environ.get("BYTEWAX_HOSTFILE_PATH"):
            config, context = with_input_timezone(config, context)
        # The folder stays locked until the process ends.
        state = StateFolder(engine.recovery_directory, context) if recoverable else None
        ends = prepare_ends(config, context, progress, state)
    flow = assemble(config, context, ends, progress, recoverable=recoverable)
    _FOR_THE_WHOLE_PROCESS.enter_context(tuned_for_streaming())
    return flow


def _engine_options() -> argparse.Namespace:
    """Bytewax keeps its options from the dataflow, so read those that matter as it does."""
    parser = argparse.ArgumentParser(add_help=False)
    folder, process = (os.environ.get(f"BYTEWAX_{name}") for name in ("RECOVERY_DIRECTORY", "PROCESS_ID"))
    parser.add_argument("-r", "--recovery-directory", type=Path, default=folder)
    parser.add_argument("-i", "--process-id", type=int, default=process or 0)
    parser.add_argument("-a", "--addresses", default=os.environ.get("BYTEWAX_ADDRESSES"))
    return parser.parse_known_args()[0]
