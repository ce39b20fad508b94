"""An emulated bench with a file to reach it by."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dmrelay._bench.hardware.bench_file import Setup
from dmrelay._emulator.bench import open_emulated_bench
from dmrelay._emulator.effects import EffectSizes
from dmrelay._emulator.equipment import BENCH_FILE_MARK
from dmrelay._emulator.options import DeviceName, Fault
from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.text import read_text
from dmrelay._scenario.room import Preset
from dmrelay._scenario.scenario import Scenario


@contextmanager
def emulate(
    scenario: Scenario,
    bench: str | os.PathLike[str],
    *,
    device: DeviceName = "pluto",
    setup: Setup = "over-the-air",
    seed: int = 0,
    fault: Fault | None = None,
    room: Preset | None = None,
    effects: EffectSizes = (),
    probes: Iterable[float] = (),
) -> Iterator[dict[str, str]]:
    """Serve radios and a turntable on loopback until the block ends, and write the file `bench`.

    Yields the address of each part. `seed` fixes the errors that the radios hide. `room` is
    a preset of all the effects of a real bench, and `effects` adds or resizes single ones.

    >>> scenario = dmrelay.load_scenario().with_values({"array.elements": 2})
    >>> with dmrelay.emulate(scenario, "bench.toml", room="office", effects={"play": 2}) as parts:
    ...     list(parts)
    ['relay', 'probe', 'turntable']
    """
    path = Path(bench)
    old = read_text(path, 1 << 20) if path.is_file() else ""
    if old.strip() and not old.startswith(BENCH_FILE_MARK):
        raise InputError(f"{path}: exists, and the emulator did not write it. Choose another name.")
    with open_emulated_bench(
        scenario, device, setup, seed, fault, room=room, effects=effects, probes=probes
    ) as opened:
        write_atomically(path, opened.bench_file())
        addresses = {role: server.uri for role, server in opened.servers.items()}
        yield addresses | ({"turntable": opened.turntable.address} if opened.turntable else {})
