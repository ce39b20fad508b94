"""A table's units and columns are what it says they are, or the doubt is named."""

import numpy as np
import pytest

from dmrelay import InputError, load_design
from dmrelay._scenario.array.positions import read_positions
from dmrelay._scenario.rectifier.table import read_curve
from dmrelay._units import from_db
from tests.support import ROOT

TABLES = ROOT / "tests/fixtures/tables"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        if text.endswith(".csv"):
            return TABLES / text
        (tmp_path / "t.csv").write_text(text)
        return tmp_path / "t.csv"

    return save


ROWS = "1,0.5\n3,0.45\n12,0.3\n30,0.14\n"


@pytest.mark.parametrize(
    "text",
    [
        *(f"curve-{name}.csv" for name in ("clean", "unit-in-name", "unit-in-words", "unit-row")),
        "curve-watts.csv",
        "# input in mW\nPin,Efficiency\n" + ROWS,
        "Pin,Efficiency\n" + ROWS + "# powers are milliwatts",
        "Pin,Efficiency\n(milliwatts),\n" + ROWS,
        "Pin Efficiency\n[mW]\n" + ROWS.replace(",", " "),
        "Pin,unit,Efficiency\n" + ROWS.replace(",", ",mW,"),
        "PinuW;eta\n" + "1000;0,5\n3.000;0,45\n12.000;0,3\n30.000;0,14",
        "Pin,Pout\n1 mW,500 uW\n3 mW,1350 uW\n12 mW,3600 uW\n30 mW,4200 uW",
    ],
)
def test_a_curve_s_unit_is_found_wherever_it_stands(text, saved, caplog):
    curve = read_curve(saved(text))
    assert from_db(np.array(curve.input_dbm)) == pytest.approx([1, 3, 12, 30])
    assert curve.efficiency == pytest.approx([0.5, 0.45, 0.3, 0.14])
    assert not caplog.records


@pytest.mark.parametrize(
    "text",
    [
        *(f"positions-{name}.csv" for name in ("clean", "index-column", "unit-column")),
        "positions-unit-in-comment.csv",
        "x\ncentimetres\n" + "".join(f"{6.1 * n:.1f}\n" for n in range(6)),
        "No.;PosXmm\n" + "".join(f"{n},0;{61 * n},0\n" for n in (5, 0, 1, 2, 4, 3)),
        "x (mm),element\n" + "".join(f"{61 * n},{n + 1}\n" for n in range(6)),
        "Units: mm\n" + "".join(f"A{n} {61 * n} 0\n" for n in range(6)),
    ],
)
def test_a_length_s_unit_is_found_wherever_it_stands(text, saved, caplog):
    positions = read_positions(saved(text), "m")
    assert positions == pytest.approx(np.outer(range(6), [0.061, 0]))
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "metres"), [("x [in]", 0.0254), ("x_mil", 25.4e-6), ("x/um", 1e-6)]
)
def test_each_length_has_its_size(name, metres, saved):
    assert read_positions(saved(f"{name},y\n0,0\n5,0"), "m")[1, 0] == pytest.approx(5 * metres)


def test_a_damaged_row_does_not_turn_commas_into_decimal_marks(saved, caplog):
    assert read_positions(saved("x,y\n,5\n2,61\n3,12"), "m").tolist() == [[2, 61], [3, 12]]
    assert "dropped 1 of 3 rows" in caplog.text


def test_a_unit_that_is_given_once_holds_for_both_axes():
    positions = read_positions(TABLES / "positions-unit-once.csv", "m")
    assert positions[1] == pytest.approx([0.061, 0.005])


def test_weights_are_found_by_their_names(saved, caplog):
    first = load_design(TABLES / "weights-f-first.csv")
    numbered = load_design(TABLES / "weights-index-as-float.csv")
    assert (first.W[0, 0], first.an_weights[0, 0]) == pytest.approx(
        (-0.2337423 - 0.52748908j, 6.98694733 - 6.78622097j)
    )
    assert np.array_equal(first.W, numbered.W)
    assert np.array_equal(first.an_weights, numbered.an_weights)
    parts = load_design(saved("port,Fre,Fim,W1re,W1im,W2re,W2im\n2,7,8,9,1,2,3\n1,1,2,3,4,5,6"))
    assert parts.W.tolist() == [[3 + 4j, 5 + 6j], [9 + 1j, 2 + 3j]]
    assert parts.an_weights.tolist() == [[1 + 2j], [7 + 8j]]
    assert not caplog.records


def positions(path):
    return read_positions(path, "m")


@pytest.mark.parametrize(
    ("read", "text", "unread"),
    [
        (read_curve, "# up to 30 mW\nPin,Efficiency\n" + ROWS, "to be in dBm.*up to 30 mW"),
        (read_curve, "# in uW\nPin (mW),Efficiency\n" + ROWS, "to be in mW.*in uW"),
        (read_curve, "Pin (mW),Eff,scale\n" + ROWS.replace("\n", ",10\n"), "'scale'"),
        (positions, "x,y\nft,ft\n0,0\n2,0", "ft"),
        (positions, "x,y,unit\n0,0,ft\n2,0,ft", "to be in m.*'ft'"),
        (positions, "x,y,rotation\n0,0,30\n2,0,60", "'rotation'"),
        (load_design, "# the noise comes first\n1i,2,3\n4,5,6", "[W F].*noise comes first"),
    ],
)
def test_text_that_is_not_understood_is_quoted(read, text, unread, saved, caplog):
    read(saved(text))
    assert all(part in caplog.text for part in ["did not understand", *unread.split(".*")])


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_curve, "curve-german-thousands.csv", "12.000 may mark decimals or thousands"),
        (read_curve, "Pin (uW)\tPCE (%)\n500\t30\n1.000\t50", "decimals or thousands"),
        (read_curve, "Pin,Eff\n500 uW,0.3\n1 mW,0.5", "mixes mw and uw"),
        (positions, "x,y,unit\n0,0,mm\n2,0,cm", "in both cm and mm"),
        (positions, "r,phi\n1,0\n1,90", "which columns are x and y"),
        (load_design, '"1,500","2,000","3,000"\n"4,000","5,000","6,000"', "decimals or thousands"),
    ],
)
def test_text_that_has_two_meanings_is_refused(read, text, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(text))
