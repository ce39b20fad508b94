"""An emulated bench with a file to reach it by."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dmrelay._bench.interface import Setup
from dmrelay._emulator.bench import BENCH_FILE_MARK, open_emulated_bench
from dmrelay._emulator.effects import EffectSizes
from dmrelay._emulator.options import DeviceName, Fault, ProbeDevice
from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.atomic import write_atomically
from dmrelay._files.text import read_text
from dmrelay._scenario.room import Preset
from dmrelay._scenario.scenario import Scenario, as_scenario


@contextmanager
def emulate(
    scenario: Scenario | str | os.PathLike[str],
    bench: str | os.PathLike[str],
    *,
    device: DeviceName = "pluto",
    setup: Setup = "over-the-air",
    seed: int = 0,
    fault: Fault | None = None,
    room: Preset | None = None,
    effects: EffectSizes = (),
    boards: int = 1,
    probes: Iterable[float] = (),
    probe_device: ProbeDevice = "pluto",
) -> Iterator[dict[str, str]]:
    """Serve emulated radios on 127.0.0.1 until the block ends, and write a bench file for them.

    Args:
        scenario: A scenario, or its name or path. It gives the antennas and the room. With a
            `[site]`, probes stand at its nodes, and one more is carried round it.
        bench: The bench file to write. Only a file that the emulator wrote is replaced.
        device: The relay's board.
        setup: How the radios are joined: "over-the-air", "cabled" or "two-hops".
        seed: The seed for the gain, phase and clock errors that the radios hide.
        fault: The name of something that goes wrong. The manual lists the faults.
        room: "chamber" or "office", which switches on the usual effects of a real bench.
        effects: Single effects by name, with their sizes. A size of None means the usual one.
        boards: How many Plutos share one clock and one trigger to form the array.
        probes: The angles of probes that stand still, in degrees. With none, the bench has one
            probe and a turntable.
        probe_device: The kind of radio that each probe is.

    Yields:
        The address of each part of the bench, by its name.

    >>> scenario = dmrelay.load_scenario().with_values({"array.elements": 2})
    >>> with dmrelay.emulate(scenario, "bench.toml", effects={"backlash": 2}) as parts:
    ...     list(parts)
    ['relay', 'probe', 'turntable']
    >>> with dmrelay.emulate(scenario, "bench.toml", boards=2, probes=[60, 90]) as parts:
    ...     list(parts)
    ['relay 1', 'relay 2', 'probe 1', 'probe 2']
    """
    path = Path(bench)
    old = read_text(path, limits.SETTINGS_BYTES) if path.is_file() else ""
    if old.strip() and not old.startswith(BENCH_FILE_MARK):
        raise InputError(f"{path}: exists, and the emulator did not write it. Choose another name.")
    with open_emulated_bench(
        as_scenario(scenario),
        device,
        setup=setup,
        seed=seed,
        fault=fault,
        room=room,
        effects=effects,
        boards=boards,
        probes=probes,
        probe_device=probe_device,
    ) as opened:
        write_atomically(path, opened.bench_file())
        addresses = {role: server.uri for role, server in opened.servers.items()}
        if opened.turntable:
            addresses["turntable"] = opened.turntable.address
        yield addresses
