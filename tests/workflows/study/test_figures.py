"""The figures, and the claims that docs/paper.md makes from them."""

import csv
from collections import defaultdict

import numpy as np
import pytest

from dmrelay._errors import InputError
from dmrelay._workflows.study.figures import paper_figures

CURVES = ["SRM, perfect angles", "SRM", "SCA", "Max-SLANR", "ZF"]
SRM_RATES = {  # from the reduced program in cvxpy, with Clarabel
    "rate-power": {25: 1.622, 30: 2.929},
    "rate-harvest": {0: 3.003, 5: 2.929, 8: 2.751, 9: 2.603, 10: 2.290, 10.5: 1.920, 10.9: 0.912},
    "rate-angle-error": {0: 2.417, 2: 2.394, 4: 2.343, 6: 2.290, 8: 2.245, 10: 2.209},
    "rate-relay-position": {10: 2.737, 20: 2.893, 30: 2.946, 40: 2.943, 50: 2.905, 60: 2.845},
    "rate-eavesdroppers": {1: 2.404, 2: 2.290, 3: 2.277, 4: 2.277, 5: 2.274, 6: 2.144},
}


def curves(path, column):
    found = defaultdict(dict)
    with path.open() as file:
        for row in csv.DictReader(file):
            assert row["status"] == ("ok" if row[column] else "infeasible")
            found[row["curve"]][float(next(iter(row.values())))] = float(row[column] or "nan")
    assert list(found) == CURVES
    return found


def test_the_figures_hold_the_papers_results(tmp_path):
    plots = paper_figures(tmp_path, workers=1)
    assert {plot.stem for plot in plots} == {"geometry", *SRM_RATES, "ber-angle"}
    for plot in plots:
        assert plot.read_bytes().startswith(b"\x89PNG")
    assert "receiver,0.0,80.0" in (tmp_path / "geometry.csv").read_text()

    rates = {name: curves(tmp_path / f"{name}.csv", "secrecy_rate") for name in SRM_RATES}
    for name, expected in SRM_RATES.items():
        assert {x: rates[name]["SRM"][x] for x in expected} == pytest.approx(expected, abs=1.5e-3)
        perfect, srm, *others = (np.array(list(each.values())) for each in rates[name].values())
        assert others[0] == pytest.approx(srm, abs=0.01, nan_ok=True)
        assert np.nanmax([srm - perfect, *(others - srm)]) < 1e-3
    assert np.isnan([rates["rate-harvest"][curve][11.5] for curve in CURVES]).all()
    assert rates["rate-eavesdroppers"]["ZF"][6] == 0

    ber = curves(tmp_path / "ber-angle.csv", "ber_model")["SRM"]
    assert [ber[90], ber[60], ber[110]] == pytest.approx([9.1e-4, 0.380, 0.466], rel=0.01)


def test_a_bad_format_or_folder_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="Use png, pdf, svg"):
        paper_figures(tmp_path, file_format="gif", progress=pytest.fail)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write here"):
        paper_figures(tmp_path / "file", progress=pytest.fail)
