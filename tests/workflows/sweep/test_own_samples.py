"""On radios, what is said of a place comes from the probe's own samples, or is called unknown."""

import csv
import json
import re

import numpy as np
import pytest

from dmrelay import load_run, load_scenario
from tests.bench.hardware.rooms import emulated
from tests.support import ROOT, dmrelay

pytestmark = pytest.mark.needs("libiio", "libad9361")

REHEARSAL = ROOT / "hardware/rtl-sdr/scenario.toml"


def test_noise_that_software_adds_hides_nothing_from_the_room(tmp_path):
    dongles = {"probes": [90, 60], "probe_device": "rtl-sdr", "room": "office", "seed": 0}
    with emulated("pluto", tmp_path, scenario=load_scenario(REHEARSAL), **dongles) as room:
        options = ["--scheme", "worst-case", "--bits", 50_000, "--out", tmp_path / "run"]
        printed = dmrelay("sweep", REHEARSAL, "--bench", room.path, *options).stdout
    measured = json.loads((tmp_path / "run/run.json").read_text())["measured"]
    with (tmp_path / "run/nodes.csv").open() as file:
        receiver, eavesdropper = csv.DictReader(file)
    wanted, leaked = (10 ** (float(row["probe_sinr_db"]) / 10) for row in (receiver, eavesdropper))
    rate = measured["probe_secrecy_rate"]
    assert rate == pytest.approx(np.log2((1 + wanted) / (1 + leaked)) / 2)
    assert rate < measured["worst_case_secrecy_rate"] - 1
    assert float(eavesdropper["probe_ber"]) < 1e-3 < 0.1 < float(eavesdropper["ber"])

    lead = f"Secrecy rate at the probes' places: {rate:.2f} bit/s/Hz"
    for line in (printed.splitlines()[0], printed.splitlines()[-1]):
        assert line.startswith(lead)
        assert re.search("Eavesdropper 1 .*can read", line)
    assert printed.count("can read uncoded data") == 2
    assert "Probes that decode (BER at most 0.01): 90 and 60 degrees." in printed
    assert "The scenario's rate, with its noise added" in printed


def test_a_lost_probe_exits_with_3_and_a_resume_measures_its_node(tmp_path):
    options = ["--bits", 1000, "--bench", tmp_path / "bench.toml", "--out", tmp_path / "run"]
    with emulated("pluto", tmp_path, probes=[90, 60], fault="lost-probe"):
        lost = dmrelay("sweep", "bench-2", *options)
    assert lost.returncode == 3
    assert lost.stdout.startswith("SECRECY UNKNOWN")
    assert "agrees" not in lost.stdout
    assert "The probe at 60 degrees failed" in lost.stdout
    assert "--resume" in lost.stderr

    with emulated("pluto", tmp_path, probes=[90, 60]):
        assert dmrelay("sweep", "bench-2", *options, "--resume").returncode == 0
    assert load_run(tmp_path / "run").measured.probe_secrecy_rate > 3
