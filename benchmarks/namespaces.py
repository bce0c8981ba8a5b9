"""Test hosts as Linux network namespaces on one bridge. Nothing joins them to this machine's own network."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from benchmarks.support import MissingDataError

SWITCH_ADDRESS = "10.77.0.1"


def _ip(namespace: str, command: str) -> None:
    subprocess.run(["ip", "-n", namespace, *command.split()], check=True)


def inside(namespace: str) -> list[str]:
    """Put before a command."""
    return ["ip", "netns", "exec", namespace]


class Machine(NamedTuple):
    switch: str
    number: int

    @property
    def name(self) -> str:
        return f"{self.switch}-{self.number}"

    @property
    def address(self) -> str:
        return f"10.77.0.{10 + self.number}"

    @contextmanager
    def unplugged(self) -> Iterator[None]:
        """Its packets vanish, and it is not told."""
        _ip(self.switch, f"link set port{self.number} nomaster")
        yield
        _ip(self.switch, f"link set port{self.number} master bridge0")

    @contextmanager
    def cut_from_switch_address(self) -> Iterator[None]:
        """It still reaches the other hosts."""
        _ip(self.switch, f"route add blackhole {self.address}/32")
        yield
        _ip(self.switch, f"route del blackhole {self.address}/32")


@contextmanager
def bridged_machines(count: int) -> Iterator[str]:
    """Gives the name of the namespace that holds the bridge."""
    if os.geteuid() or not shutil.which("ip"):
        raise MissingDataError("it needs root and iproute2")
    switch = f"ridecast{os.getpid()}"
    machines = [Machine(switch, number) for number in range(count)]
    with ExitStack() as stack:
        for name in (switch, *(machine.name for machine in machines)):
            subprocess.run(["ip", "netns", "add", name], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
            _ip(name, "link set lo up")
        _ip(switch, "link add bridge0 up type bridge")
        _ip(switch, f"address add {SWITCH_ADDRESS}/24 dev bridge0")
        for machine in machines:
            _ip(switch, f"link add port{machine.number} type veth peer name eth0 netns {machine.name}")
            _ip(switch, f"link set port{machine.number} master bridge0 up")
            _ip(machine.name, f"address add {machine.address}/24 dev eth0")
            _ip(machine.name, "link set eth0 up")
        yield switch
