import numpy as np
import pytest

from dmrelay import InfeasibleError, InputError, load_scenario, solve, summarise
from dmrelay._scenario.rectifier.curve import Curve
from dmrelay._scenario.rectifier.table import read_curve
from dmrelay._units import from_db, to_db

DBM, SHARE = np.array([-10.0, 0, 5, 11, 15]), np.array([0.04, 0.5, 0.45, 0.3, 0.14])
CURVE = Curve(input_dbm=DBM.tolist(), efficiency=SHARE.tolist())


def table(header, row, *columns):
    return header + "\n" + "".join(row.format(*x) + "\n" for x in zip(*columns, strict=True))


CLEAN = table("input_dbm,efficiency", "{},{}", DBM, SHARE)
SAVED = {
    "clean": CLEAN,
    "no header": table("", "{:g} {}", DBM, SHARE),
    "german": "Gleichrichter 2\n" + CLEAN.replace(",", ";").replace(".", ","),
    "swapped, descending": table("Efficiency,Pin (dBm)", "{},{}", SHARE[::-1], DBM[::-1]),
    "percent": table("Input Power (dBm)\tPCE (%)", "{}\t{}", DBM, 100 * SHARE),
    "percent in cells": table("Pin,Eff", "{} dBm,{:.1f}%", DBM, 100 * SHARE),
    "units below": table("RF input,efficiency\ndBm,%", "{},{}", DBM, 100 * SHARE),
    "milliwatts": table("input_mw,efficiency\n0,0", "{},{}", from_db(DBM), SHARE),
    "microwatts": table("Pin [\xb5W],\u03b7", "{},{}", 1e3 * from_db(DBM), SHARE),
    "camel case": table("InputMW,EfficiencyPercent", "{},{}", from_db(DBM), 100 * SHARE),
    "dBW": table("P_RF (dBW),eta", "{},{}", DBM - 30, SHARE),
    "output": table("Pin (dBm),Pout (mW)", "{},{}", DBM, from_db(DBM) * SHARE),
    "output in dBm": table("input_dbm,output_dbm", "{},{}", DBM, DBM + to_db(SHARE)),
    "more columns": table(",Pin (dBm),Vout (V),Eff", "{},{},3.3,{}", range(5), DBM, SHARE),
}


def read(folder, text):
    (folder / "curve.csv").write_text(text)
    return read_curve(folder / "curve.csv")


@pytest.mark.parametrize("form", SAVED)
def test_a_curve_as_people_save_it(form, tmp_path, caplog):
    curve = read(tmp_path, SAVED[form])
    assert curve.input_dbm == pytest.approx(DBM)
    assert curve.efficiency == pytest.approx(SHARE)
    assert not caplog.records


def test_a_repeat_is_read_with_a_warning(tmp_path, caplog):
    assert read(tmp_path, "0,0.6\n0,0.5\n10,0.4").efficiency == (0.5, 0.4)
    assert "The lowest holds" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0.5", "two or more"),
        ("0,0\n5,0", "every efficiency is 0"),
        ("0,0.5\n5,1.2", "an efficiency of 1.2 at 5 dBm"),
        ("dBm,%\n0,50\n5,120", "an efficiency of 1.2"),
        ("0.1,-10\n0.5,0", "Head the columns"),
        ("0,1,0.5\n5,2,0.4", "which two columns"),
        ("Pin (dBm),Vout (V)\n0,0.5\n5,0.9", "Head the columns"),
        ("Frequency (GHz),efficiency\n2,0.5\n3,0.4", "Head the columns"),
        ("input_mw,efficiency\n-10,0.1\n0,0.5", "Is it in dBm"),
    ],
)
def test_a_table_that_is_no_curve_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=f"curve.csv: .*{message}"):
        read(tmp_path, text)


def test_where_the_points_say_nothing_the_harvest_is_small():
    assert CURVE.output_mw(from_db(-5.0)) == pytest.approx(0.27 * from_db(-5.0))
    assert CURVE.output_mw(from_db(-10.1)) == 0
    for input_dbm in (14.0, 15.0, 40.0):
        assert CURVE.output_mw(from_db(input_dbm)) == pytest.approx(0.14 * from_db(15.0))
    falling = Curve(input_dbm=(0, 10), efficiency=(0.5, 0.005))
    assert falling.output_mw(100) == pytest.approx(0.005)
    assert falling.output_mw(from_db(np.array([-1, 0, 20]))) == pytest.approx([0, 0.5, 0.005])


def test_the_inverse_gives_the_least_input():
    for output_mw in np.geomspace(0.005, 4.42, 30):
        input_mw = CURVE.least_input_mw(output_mw)
        assert CURVE.output_mw(input_mw) == pytest.approx(output_mw)
        assert CURVE.output_mw(input_mw * 0.9999) < output_mw
    assert CURVE.least_input_mw(1e-6) == pytest.approx(0.1)


def test_a_design_meets_the_demand_or_says_what_the_curve_can_give(tmp_path, caplog):
    (tmp_path / "c.csv").write_text(CLEAN)
    harvester = {"angle_deg": 45, "distance_m": 80, "min_dbm": 5.77, "efficiency": 0.8}
    harvester |= {"curve": tmp_path / "c.csv"}
    scenario = load_scenario("paper").with_values({"harvester": harvester})
    assert "curve replaces efficiency" in caplog.text
    assert to_db(scenario.harvester.min_input_mw) == pytest.approx(11, abs=0.005)
    harvest_mw = summarise(scenario, solve(scenario))["harvest_mw"]
    assert to_db(harvest_mw) == pytest.approx(5.77, abs=0.001)
    with pytest.raises(InfeasibleError, match=r"paper: .* at most 6\.46 dBm, from an input of 15"):
        solve(scenario.with_values({"harvester.min_dbm": 7}))
