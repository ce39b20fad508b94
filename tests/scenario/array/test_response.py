import re

import numpy as np
import pytest

from dmrelay._errors import InputError
from dmrelay._model.channels import channels
from dmrelay._scenario.array.response import Response, load_response
from dmrelay._scenario.scenario import load_scenario
from tests.support import ROOT, outside_data

FIXTURE = ROOT / "tests/fixtures/v1/scenario-response.csv"
CLEAN = FIXTURE.read_text()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def load(folder, content):
    path = folder / "mine.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_response(path)


SAVED = {
    "byte-order mark and no header": "".join(ROWS).encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("angle_deg", "Winkel in \xb0").encode("cp1252"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas in quotes": re.sub("[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "a separator line": "sep=;\n" + GERMAN,
    "aligned columns": "".join(ROWS).replace(",", "   "),
    "spaces": CLEAN.replace(",", " , "),
    "a title": 'Chamber 2, 5.8 GHz, "run 3\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "unsorted": HEADER + "".join(ROWS[n] for n in (3, 0, 4, 2, 1)),
    "typeset": CLEAN.replace("-", "\u2212").replace("0.0,0", "0\xb0,0"),
    "labels from pandas": "0,1,2,3,4\n" + "".join(ROWS),
    "remarks": HEADER.replace("\n", ",note\n") + "".join(ROWS).replace("\n", ",good\n", 3),
    "full-width digits": CLEAN.replace("3", "\uff13"),
    "comments": CLEAN + "# measured twice\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_reads_like_a_clean_one(form, tmp_path, caplog):
    assert load(tmp_path, SAVED[form]) == load_response(FIXTURE)
    assert not caplog.records


@pytest.mark.parametrize("order", [(0, 1, 3, 2, 4), (4, 3, 2, 1, 0), (0, 2, 1, 4, 3)])
def test_columns_in_another_order_are_read_by_their_names(order, tmp_path):
    lines = (",".join(line.split(",")[k] for k in order) for line in CLEAN.splitlines())
    assert load(tmp_path, "\n".join(lines)) == load_response(FIXTURE)


@pytest.mark.parametrize(
    "content",
    ['0,"1,250.5",0\n9,"2,000",0', "0;1.250,5;0\n9;2.000;0", "0;1 250,5;0\n9;2 000;0"],
)
def test_thousands_are_read_where_the_decimal_mark_is_certain(content, tmp_path):
    assert load(tmp_path, content).gains.ravel().tolist() == [1250.5, 2000]


def test_dropped_and_repeated_rows_are_counted(tmp_path, caplog):
    content = HEADER + "20,,,,\n" + "".join(ROWS) + "70,1,,1,0\n80,1,NaN,1,0\n" + ROWS[1] + "85,1"
    assert load(tmp_path, content) == load_response(FIXTURE)
    assert "dropped 4 of 10 rows" in caplog.text
    assert "line 2, 8, 9, 11" in caplog.text
    assert "averaged 1 rows" in caplog.text


def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path, caplog):
    assert load(tmp_path, HEADER + "#N/A,1,0,1,0\n" + "".join(ROWS)) == load_response(FIXTURE)
    assert "dropped 1 of 6 rows" in caplog.text


def test_repeats_are_averaged_in_phase_whatever_their_order():
    angles_deg, gains = np.array([10, 10 + 1e-13]), np.array([[1, 2], [-3, -6]])
    for order in ([0, 1], [1, 0]):
        response = Response.from_rows("twice", angles_deg[order], gains[order])
        assert response.gains.tolist() == [pytest.approx([2, 4])]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row of 3 or more numbers"),
        (HEADER, "no row of 3 or more numbers"),
        ("0,1,0,1\n1,1,0,1", "4 columns"),
        ("angle,re0,re1,im0,im2\n0,1,1,0,0", "'re1' has no imaginary part"),
        ('0,"1,250",0', "may mark decimals or thousands"),
        ("0;1,5;0.5", "Use one decimal mark"),
        ("0,0,0\n1,0,0", "all zero"),
        ("2400,1,0", "beyond 360"),
        ("0,1,0,1,0\n1,x,0,1,0\n2,x,0,1,0", "cannot use 2 of 3 rows"),
        (CLEAN.replace("version 1", "version 2"), "needs a newer dmrelay"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=f"mine.csv: .*{message}"):
        load(tmp_path, content)


def test_a_saved_table_reloads_bit_for_bit(tmp_path):
    rng = np.random.default_rng(0)
    gains = rng.normal(size=(50, 8)).view(complex) * 10.0 ** rng.integers(-9, 9, (50, 1))
    response = Response.from_rows("random", rng.uniform(-180, 180, 50), gains)
    assert load(tmp_path, response.to_csv()) == response
    assert load_response(FIXTURE).to_csv() == CLEAN


def test_a_table_of_the_ideal_array_stands_in_for_it_despite_phase_jumps():
    ideal = load_scenario()
    rows_deg, between_deg = np.arange(-90, 180.5, 0.5), np.arange(0.25, 180, 0.5)
    jumps = 7 * np.exp(2j * np.pi * np.random.default_rng(0).random((len(rows_deg), 1)))
    table = Response.from_rows("ideal", rows_deg, channels(ideal, rows_deg, 80).conj() * jumps)
    measured = ideal.with_values({"array.response": table})
    overlap = np.sum(
        channels(ideal, between_deg, 10).conj() * channels(measured, between_deg, 10), 1
    )
    assert np.abs(overlap) == pytest.approx(1, abs=1e-3)


def test_no_angle_is_extrapolated():
    response = load_response(FIXTURE)
    assert response.at(np.array([45.0, 150.0]))[1, 0] == pytest.approx(0.25 + 0.75j)
    with pytest.raises(InputError, match=r"150\.1 degrees is outside"):
        response.at(np.array([150.1]))


def test_the_talon_array_loads_as_it_is(caplog):
    response = load_response(outside_data("arrays/talon-ad7200.csv"))
    assert response.gains.shape == (407, 32)
    assert len(response.spans_deg) == 1
    assert "dropped 38 of 445 rows" in caplog.text
    norms = np.linalg.norm(response.gains, axis=1)
    midway = response.at((response.angles_deg[1:] + response.angles_deg[:-1]) / 2)
    # Rows in phase cannot cancel, so the norm between two is near their mean.
    assert np.all(np.linalg.norm(midway, axis=1) > (norms[1:] + norms[:-1]) / 2 / np.sqrt(2))
