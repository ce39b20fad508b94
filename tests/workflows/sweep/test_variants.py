"""No relay, power splitting and several antennas, each beside the scenario that it reduces to."""

import numpy as np
import pytest

from dmrelay import InputError, SweepSettings, load_scenario, sweep, write_report

SETTINGS = SweepSettings(angles_deg="90", scheme="worst-case", bits=400_000)
KNOWN_ANGLES = {"eavesdropper.max_error_deg": 0, "eavesdropper.distance_m": 40}


def paper(values):
    return load_scenario("paper").with_values(KNOWN_ANGLES | values)


def rate(run):
    assert run.verdict.agrees
    assert not run.verdict.notes
    return run.measured.worst_case_secrecy_rate


def test_no_relay_is_a_relay_with_a_perfect_first_hop_in_half_the_time():
    direct = sweep(paper({"source": None}), SETTINGS)
    relayed = sweep(paper({"power.source_dbm": 100}), SETTINGS)
    assert rate(direct) == pytest.approx(2 * rate(relayed), abs=0.005)


def test_a_split_is_a_receiver_that_stands_further_off():
    split = sweep(paper({"harvester.split": 0.75, "harvester.min_dbm": -30}), SETTINGS)
    further = sweep(paper({"harvester": None, "receiver.distance_m": 160}), SETTINGS)
    assert rate(split) == pytest.approx(rate(further), abs=0.005)
    assert split.measured.harvest_mw == pytest.approx(split.model.harvest_mw, rel=0.01)


@pytest.mark.parametrize("values", [{}, {"first_hop.loss_db": 20}])
def test_four_antennas_hear_as_the_model_says(values):
    scenario = paper(values | {"eavesdropper.antennas": 4})
    run = sweep(scenario, SETTINGS.model_copy(update={"scheme": "mrt", "bits": 100_000}))
    for node, eavesdropper in zip(run.nodes[2:], scenario.eavesdroppers, strict=True):
        assert node.sinr_db == pytest.approx(10 * np.log10(run.model.sinr(eavesdropper)), abs=0.15)
    assert rate(run) == pytest.approx(run.model.worst_case_secrecy_rate, abs=0.02)


@pytest.mark.usefixtures("short_frames")
def test_a_notebooks_cell_can_be_run_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, again = (sweep("bench-2", SweepSettings(angles_deg="90", bits=1)) for _ in range(2))
    assert first.measured == again.measured
    assert write_report(first).is_file()
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="no folder is named"):
        sweep("bench-2", resume=True)
