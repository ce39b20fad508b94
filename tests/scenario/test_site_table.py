import numpy as np
import pytest
from scipy.io import savemat

from dmrelay import InputError
from dmrelay._scenario.site_table import SiteTable, read_site_table

CLEAN = """name,x_m,y_m,re0,im0,re1,im1
receiver,0.3,2.5,6.5e-04,0.0025,-0.5,0.25
,-1.25,1,0.5,-1.5e-03,0.75,0
door,2,4.125,1,2,3,4
"""
TABLE = SiteTable(
    "expected",
    np.array([[6.5e-4 + 0.0025j, -0.5 + 0.25j], [0.5 - 1.5e-3j, 0.75], [1 + 2j, 3 + 4j]]),
    np.array([[0.3, 2.5], [-1.25, 1], [2, 4.125]]),
    ("receiver", "", "door"),
)
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


def read(folder, content):
    path = folder / "site.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_site_table(path)


def reordered(*order):
    lines = (line.split(",") for line in CLEAN.splitlines())
    return "".join(",".join(cells[k] for k in order) + "\n" for cells in lines)


SAVED = {
    "clean": CLEAN,
    "german": "Raum 2; 2,45 GHz\n\n" + CLEAN.replace(",", ";").replace(".", ","),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "numpy's header": "# " + CLEAN + "# traced twice\n",
    "other spellings": "Name,X (m),Y [m],Real 1,Imag 1,RE_2,IM_2\n" + "".join(ROWS),
    "all real parts first": reordered(1, 2, 3, 5, 4, 6, 0),
    "pandas' index": "," + HEADER + "".join(f"{k},{row}" for k, row in enumerate(ROWS)),
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it(form, tmp_path, caplog):
    assert read(tmp_path, SAVED[form]) == TABLE
    assert not caplog.records


def test_numpy_and_matlab(tmp_path):
    arrays = {"gains": TABLE.gains, "positions_m": TABLE.positions_m}
    np.savez(tmp_path / "a.npz", **arrays, names=TABLE.names)
    savemat(tmp_path / "chars.mat", arrays | {"names": TABLE.names})
    savemat(tmp_path / "cells.mat", arrays | {"names": np.array(TABLE.names, object)})
    for name in ("a.npz", "chars.mat", "cells.mat"):
        assert read_site_table(tmp_path / name) == TABLE


def test_a_survey_reloads_bit_for_bit(tmp_path):
    rng = np.random.default_rng(0)
    gains = 1e-3 * rng.normal(size=(5, 8)).view(complex)
    survey = SiteTable("survey", gains, None, ("receiver", "=a, b", "", "", ""), rng.random(5))
    assert read(tmp_path, survey.to_csv()) == survey
    assert survey != SiteTable("survey", gains, None, survey.names, 2 * survey.error_variance)
    with pytest.raises(InputError, match="no coordinates"):
        survey.row_at([0, 1])


def test_a_node_finds_its_row_by_name_or_by_place(tmp_path):
    assert [TABLE.row_named(name) for name in ("Receiver", "source")] == [0, None]
    assert TABLE.row_at([2, 4.1254]) == 2
    with pytest.raises(InputError, match=r"nearest is \[2, 4.125\]"):
        TABLE.row_at([2, 4])
    with pytest.raises(InputError, match="rows 1 and 3 are both named receiver"):
        read(tmp_path, CLEAN.replace("door", "receiver")).row_named("receiver")
    heights = np.array([[1, 2, 0.5], [1, 2, -0.1], [1, 2, -0.5]])
    assert SiteTable("heights", TABLE.gains, heights).row_at([1, 2]) == 1


def test_a_column_that_is_not_used_is_named(tmp_path, caplog):
    assert read(tmp_path, CLEAN.replace("\n", ",7\n").replace("7", "rssi", 1)) == TABLE
    assert "left out the columns rssi" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(ROWS), "no line names the columns"),
        (HEADER, "no rows"),
        (CLEAN.replace("x_m", "x_mm"), "no column x_m"),
        (CLEAN.replace("name", "z"), "no column z_m"),
        (CLEAN.replace("im1", "im2"), "no column im1"),
        (CLEAN.replace("im1", "re1"), "the same name"),
        (CLEAN.replace("0.75", ""), "line 3, column re1: '' is not a number"),
        (CLEAN + ",1,1,0.5", "line 5, column im0"),
        (CLEAN + ",1,1,1,1,1,1,5", "line 5 has more cells"),
        (CLEAN.replace("0.75", "NaN"), "1 of 3 rows hold NaN.*row 2"),
        (CLEAN.replace("1,2,3,4", "0,0,0,0"), "only zeros.*row 3. Trace more"),
        (CLEAN + "".join(ROWS) * 3, "12 rows are only 3 different places"),
        (TABLE.to_csv().replace(",1\n", ",2\n"), "newer dmrelay"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=f"site.csv: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"H": TABLE.gains}, "no complex array named gains"),
        ({"gains": np.abs(TABLE.gains)}, "no complex array named gains"),
        ({"gains": TABLE.gains.T, "positions_m": TABLE.positions_m}, r"shape \(3, 2\), and gains"),
        ({"gains": TABLE.gains[None]}, "gains of shape"),
        ({"gains": TABLE.gains, "error_variance": [1, -1, 1]}, "negative error_variance"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(arrays, message, tmp_path):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_site_table(tmp_path / "a.npz")
