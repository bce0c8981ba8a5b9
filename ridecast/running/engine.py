"""Runs a dataflow to its end, in one process or as one of several."""

import atexit
import gc
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path

from bytewax._bytewax import cluster_main, run_main
from bytewax.recovery import RecoveryConfig
from threadpoolctl import threadpool_limits

from connectors.progress import Progress
from connectors.snapshot_files import SnapshotFiles
from flows.dataflow import placed_keys, wire_flows
from ridecast.config import Config
from ridecast.garbage import collecting_in_small_steps, collecting_seldom
from ridecast.running.assembly import OpenFeed, OpenWriter, assemble, prepare_ends
from ridecast.running.full_disk import explaining_disk_faults
from ridecast.running.links import explaining_lost_peers, watching_links
from ridecast.running.output_folder import refuse_overwriting
from ridecast.running.peers import waiting_for_peers
from ridecast.running.processes import local_processes
from ridecast.running.sharing import placement_of, sharing_kafka
from ridecast.running.state_folder import StateFolder
from ridecast.running.timezone import with_input_timezone
from state.context import Context

Prepare = Callable[[Config, Context, Progress, StateFolder | None], tuple[OpenFeed, OpenWriter]]


def run_dataflow(
    config: Config,
    context: Context,
    progress: Progress,
    addresses: Sequence[str] = (),
    process_id: int = 0,
    prepare: Prepare = prepare_ends,
) -> None:
    """Process 0 orders the input and keeps the state folder. With no `addresses` it starts the others."""
    run, recoverable = config.run, config.run.state is not None
    with ExitStack() as stack:
        ends, recovery, checkpoint_s = None, None, None
        # Processes that this one starts are watched as its children.
        has_peers = len(addresses) > 1 and run.processes == 1
        placement = placement_of(config, len(addresses) or run.processes)
        sharing = stack.enter_context(sharing_kafka(config, context, progress, placement))
        if process_id == 0:
            refuse_overwriting(config)
            if not addresses:
                config, context = with_input_timezone(config, context)
            progress.calendar = context.calendar
            if run.state:
                stack.enter_context(explaining_disk_faults(run.state, progress))
            state = (
                StateFolder(run.state, context, placed_keys(wire_flows(context), placement))
                if run.state
                else None
            )
            if state:
                stack.callback(state.close)
                recovery = RecoveryConfig(state.path)
                # JAX's threads do not survive a fork.
                if run.background_snapshots and state.is_one_part and not context.settings.neural.enabled:
                    checkpoint_s = run.snapshot_s
            if run.processes > 1 and not addresses:
                addresses = stack.enter_context(local_processes(config, progress))
            ends = prepare(config, context, progress, state)
        elif recoverable:
            # With no database here, the engine sends this process's snapshots to the one that has it.
            recovery = RecoveryConfig(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        shelf = SnapshotFiles(run.state) if run.state and not (process_id and has_peers) else None
        flow = assemble(
            config,
            context,
            ends,
            progress,
            recoverable=recoverable,
            checkpoint_s=checkpoint_s,
            shelf=shelf,
            sharing=sharing,
        )
        options = {"epoch_interval": timedelta(seconds=run.snapshot_s), "recovery_config": recovery}
        stack.enter_context(tuned_for_streaming())
        if not (run.inputs or run.until_end):
            stack.enter_context(collecting_in_small_steps())
        if has_peers:
            stack.enter_context(waiting_for_peers(addresses, process_id, progress))
            stack.enter_context(watching_links(addresses, process_id, progress, run.peer_timeout_s))
        stack.enter_context(explaining_lost_peers())
        try:
            if addresses or run.workers > 1:
                cluster_main(flow, list(addresses), process_id, worker_count_per_proc=run.workers, **options)
            else:
                run_main(flow, **options)
        except RuntimeError:
            if progress.fault is None:
                raise
        else:
            if process_id == 0 and state:
                state.gather_snapshots()
        if progress.fault:
            raise progress.fault from None


@contextmanager
def tuned_for_streaming() -> Iterator[None]:
    gc.freeze()
    try:
        # The arrays are small, so BLAS threads would only spin, and could change the last digit of a sum.
        with collecting_seldom(), threadpool_limits(1):
            yield
    finally:
        gc.unfreeze()
        # Python's last collections would scan all that was imported and learned, for most of a second.
        atexit.unregister(gc.freeze)
        atexit.register(gc.freeze)
