"""Emulated benches for tests, and what can be asked of them from outside."""

import re
from contextlib import contextmanager
from functools import cache

import numpy as np

import dmrelay
from dmrelay._bench.hardware import preflight
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.calibration import Calibration, Correction
from dmrelay._bench.hardware.sounding import expected_gains, probe_place
from dmrelay._emulator.bench import open_emulated_bench
from dmrelay._model.channels import likeness
from tests.support import SCENARIOS

BENCHES = {
    "pluto": ("bench-2", "pluto", "over-the-air"),
    "fmcomms5": ("bench-4", "fmcomms5", "over-the-air"),
    "cabled": ("paper-ber", "pluto", "cabled"),
    "two-hops": ("bench-2", "pluto", "two-hops"),
}
QUICK = {"preflight.FRAME_BITS": 6000, "preflight._BRIEF_S": 1e-3, "procedure._WARM_SOUNDINGS": 2}
"""Short frames and a short warm-up, as settings of the modules in `dmrelay._bench.hardware`."""


def make_quick(monkeypatch):
    for name, value in QUICK.items():
        monkeypatch.setattr(f"dmrelay._bench.hardware.{name}", value)


@cache
def scenario_of(name):
    return dmrelay.load_scenario(SCENARIOS / f"{BENCHES[name][0]}.toml")


@cache
def design_of(name):
    return dmrelay.solve(scenario_of(name))


def model_of(name):
    return dmrelay.Model(scenario_of(name), design_of(name).W, design_of(name).an_weights)


@contextmanager
def emulated(name, folder, *, seed=1, scenario=None, device=None, **options):
    """An emulated bench, whose bench file is `room.path`."""
    _, usual_device, setup = BENCHES[name]
    scenario = scenario or scenario_of(name)
    with open_emulated_bench(
        scenario, device or usual_device, setup=setup, seed=seed, **options
    ) as room:
        room.path = folder / "bench.toml"
        room.path.write_text(room.bench_file())
        yield room


def edit(path, **values):
    """Set each key's first line in a bench file, or add the key at the top."""
    text = path.read_text()
    for key, value in values.items():
        line = f"{key} = {value}"
        text, found = re.subn(rf"^{key} = .*", line, text, count=1, flags=re.M)
        text = text if found else f"{line}\n{text}"
    path.write_text(text)


def sweep(name, room, angles="50:130:20", *, resume=False, out="run", **settings):
    """With one frame an angle, unless `bits` is given."""
    settings = {"bits": preflight.FRAME_BITS * 4 // 5} | settings
    settings = dmrelay.SweepSettings(bench=room.path, angles_deg=angles, **settings)
    folder = room.path.parent / out
    return dmrelay.sweep(
        scenario_of(name), settings, out=folder, design=design_of(name), resume=resume
    )


def places(model, *angles_deg):
    return [probe_place(model.scenario, angle_deg) for angle_deg in angles_deg]


def sounded(bench, model, *angles_deg):
    """The gains that a bench finds at each of these angles."""
    return [each.gains for each in bench.sound(places(model, *angles_deg))]


def modelled(scenario, *angles_deg):
    """The scenario's gains to each of these angles."""
    return np.array([expected_gains(scenario, probe_place(scenario, a)) for a in angles_deg])


def misfit(one, other):
    """The share of one vector's power that the other cannot explain at any scale or phase."""
    return 1 - float(likeness(one, other))


def errors_of(calibration):
    """Each element's complex gain in a calibration, or in its record."""
    return Correction.of(Calibration.model_validate(calibration)).errors


def hidden_errors(room, elements):
    """Each element's true complex gain at the signal's centre and its delay, against element 0."""
    bench, relay = load_bench(room.path), room.radios["relay"]
    sides = [True, False] if bench.setup == "cabled" else [True]
    gains = np.prod([relay.chain(side).gains for side in sides], axis=0)
    delays = np.sum([relay.chain(side).delays_samples for side in sides], axis=0)
    gains = gains * np.exp(
        -2j * np.pi * delays * bench.tuning("relay").lo_offset_hz / bench.sample_rate_hz
    )
    return np.resize(gains / gains[0], elements), np.resize(delays - delays[0], elements)


def true_rate(room, run):
    """The worst-case rate of the run's weights on the hidden channel, through its calibration."""
    scenario, model = run.scenario, run.model
    errors = errors_of(dmrelay.load_calibration(run.folder / "calibration.json"))

    def sinr(node, angles_deg):
        h = (room.true_gains(angles_deg) / errors).conj()
        # The link budget gives the receiver's angle the scenario's path loss.
        reference = np.linalg.norm(room.true_gains([scenario.receiver.angle_deg]) / errors)
        h *= scenario.path_loss.gain(node.distance_m) ** 0.5 / reference
        return model.powers(h).sinr(scenario.power.noise_mw).max()

    heard = [
        sinr(spy, spy.angle_deg + spy.max_error_deg * np.linspace(-1, 1, 201))
        for spy in scenario.eavesdroppers
    ]
    return (
        np.log2((1 + sinr(scenario.receiver, [scenario.receiver.angle_deg])) / (1 + max(heard))) / 2
    )


def errno_of(call):
    """Unlike `pytest.raises`, this keeps no traceback, in which a buffer could crash libiio."""
    try:
        call()
    except OSError as error:
        return error.errno
    return None


def is_silent(uri):
    """As any libiio client sees it: the least gain, no tone, and the LO off, on every chip."""
    import iio

    context, values = iio.Context(uri), set()
    for device in context.devices:
        for channel in device.channels:
            for name in {"hardwaregain", "scale", "powerdown"} & set(channel.attrs):
                on_path = name != "scale" or "dds" in device.name
                if (
                    channel.output
                    and channel.name != "RX_LO"
                    and "ad9361" in device.name
                    and on_path
                ):
                    values.add((name, float(channel.attrs[name].value.split()[0])))
    return values == {("hardwaregain", -89.75), ("scale", 0), ("powerdown", 1)}


def assert_silent(room):
    for role, radio in room.radios.items():
        if room.servers[role].uri.startswith("ip:"):
            assert is_silent(room.servers[role].uri), role
            assert radio.radiated_mw == 0, role
