"""An emulated bench with a file to reach it by."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dmrelay._emulator.options import DeviceName, Fault
from dmrelay._emulator.room import BENCH_FILE_MARK, open_room
from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.text import read_text
from dmrelay._lab.bench_file import Setup
from dmrelay._scenario import Scenario


@contextmanager
def emulate(
    scenario: Scenario,
    bench: str | os.PathLike[str],
    *,
    device: DeviceName = "pluto",
    setup: Setup = "over-the-air",
    seed: int = 0,
    fault: Fault | None = None,
) -> Iterator[dict[str, str]]:
    """Serve radios and a turntable on loopback until the block ends, and write the file `bench`.

    Yields the address of each part. `seed` fixes the errors that the radios hide.
    """
    path = Path(bench)
    old = read_text(path, 1 << 20) if path.is_file() else ""
    if old.strip() and not old.startswith(BENCH_FILE_MARK):
        raise InputError(f"{path}: exists, and the emulator did not write it. Choose another name.")
    with open_room(scenario, device, setup, seed, fault) as room:
        write_atomically(path, room.bench_file())
        addresses = {role: server.uri for role, server in room.servers.items()}
        yield addresses | ({"turntable": room.turntable.address} if room.turntable else {})
