"""Faults that pass, and must not end a run."""

import numpy as np
import pytest

from dmrelay import DeviceError
from dmrelay._bench.drivers.interface import ConnectionLostError
from dmrelay._bench.hardware import recovery
from dmrelay._workflows.measuring.benches import open_bench
from tests.bench.hardware.rooms import (
    assert_silent,
    emulated,
    errors_of,
    hidden_errors,
    misfit,
    model_of,
    modelled,
    sounded,
    sweep,
)

on_radios = pytest.mark.needs("libiio", "libad9361")


@on_radios
@pytest.mark.parametrize(
    ("name", "fault", "cause", "calibrates_again"),
    [
        ("pluto", "failed-buffer", "could not make a buffer", False),
        ("pluto", "stalled-stream", "timed out while capturing", False),
        ("fmcomms5", "brief-disconnect", "connection was lost", True),
    ],
)
def test_a_sweep_goes_on_and_records_it(name, fault, cause, calibrates_again, tmp_path):
    with emulated(name, tmp_path, fault=fault, effects={"stall_s": 0.1}) as room:
        run = sweep(name, room, "75,90")
        assert_silent(room)
    assert run.verdict.agrees, run.verdict.reasons
    assert cause in run.facts["setup"]["recoveries"][0]["fault"]
    assert "The bench tried again" in run.facts["setup"]["setup"]
    assert run.facts["setup"]["calibrations"] == 1 + calibrates_again


@on_radios
def test_a_calibration_that_a_fault_voided_is_made_again(tmp_path):
    model = model_of("pluto")
    with emulated("pluto", tmp_path) as room, open_bench(room.path, model) as bench:
        sounded(bench, model, 60)
        room.element_phases_deg[1], room.probe_gains_db[0] = 50, 3
        room.servers["relay"].drop_connections()
        [gains] = sounded(bench, model, 60)
    [expected] = modelled(model.scenario, 60)
    assert misfit(gains, expected) < 1e-4
    assert np.linalg.norm(gains) == pytest.approx(np.linalg.norm(expected), rel=0.01)


@on_radios
def test_a_person_who_walks_through_the_calibration_costs_a_retry(tmp_path):
    with emulated("fmcomms5", tmp_path) as room:
        room.faults.walk_frames = range(3, 25)
        with open_bench(room.path, model_of("fmcomms5")) as bench:
            errors, facts = hidden_errors(room, 4)[0], bench.metadata()
    assert facts["recoveries"]
    assert misfit(errors_of(facts["calibration"]), errors) < 1e-4


def test_a_lasting_fault_is_raised_and_the_next_call_mends_it_first():
    steps = []
    persistent = recovery.Recovery(lambda: steps.append("reconnect"), [])

    def fail():
        steps.append("step")
        raise ConnectionLostError("gone")

    def check():
        steps.append("check")

    with pytest.raises(DeviceError, match="gone"):
        persistent.run(fail, check)
    assert steps == ["step", *["reconnect", "check", "step"] * 3]
    assert persistent.run(lambda: steps[-2:], check) == ["reconnect", "check"]


@on_radios
@pytest.mark.parametrize("name", ["pluto", "fmcomms5"])
def test_a_silenced_bench_radiates_nothing_and_then_goes_on_calibrated(name, tmp_path):
    model = model_of(name)
    with emulated(name, tmp_path) as room, open_bench(room.path, model) as bench:
        assert room.radios["relay"].radiated_mw > 0, "its LO leaks between frames"
        bench.silence()
        assert_silent(room)
        [gains] = sounded(bench, model, 60)
    assert misfit(gains, modelled(model.scenario, 60)[0]) < 1e-4
    assert bench.faults().recalibrations == (name == "fmcomms5")
