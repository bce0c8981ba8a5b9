"""The first release, to run beside today's code. It needs a clone with its history."""

import subprocess
from dataclasses import replace
from pathlib import Path

from benchmarks.support import Bench, MissingDataError

RELEASE = "e9da828"
_ROOT = Path(__file__).parent.parent
# Kept between benchmarks, as its kernels take a minute to compile.
_CHECKOUT = _ROOT / ".released"


def released(bench: Bench) -> Bench:
    """The same bench, whose commands are the release's."""
    old = replace(bench, source=_CHECKOUT)
    if not (_CHECKOUT / "ready").exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, capture_output=True)
        if archive.returncode:
            raise MissingDataError(f"it needs commit {RELEASE}")
        _CHECKOUT.mkdir(exist_ok=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=_CHECKOUT, check=True)
        city = bench.scratch / "warm-up-city"
        old.ridecast("simulate", "--city", "tiny", "--days", 1, "--out", city)
        old.ridecast("run", city, "--network", city / "gtfs", "--out", bench.scratch / "warm-up-out")
        (_CHECKOUT / "ready").touch()
    return old
