import numpy as np
import pytest
from scipy.io import savemat

from dmrelay import InputError, load_response
from dmrelay._scenario.array.formats.bare import read_bare
from tests.scenario.array.fields import (
    DB,
    DEG,
    GAINS,
    PHI,
    THETA,
    assert_reads_as,
    field,
    pairs,
    rows,
    weak,
)

MAGNITUDE, RAD = np.abs(GAINS), np.angle(GAINS)
PARTS, POLAR = pairs(GAINS.real, GAINS.imag), pairs(DB, DEG)


def table(angle, names, values, separator=",", angles=PHI):
    header = [angle, *(name.format(n) for n in (1, 2, 10) for name in names.split("|"))]
    return separator.join(header) + "\n" + rows(angles, values, separator=separator)


def cells(form, separator=","):
    lines = ([form(complex(x)) for x in row] for row in GAINS)
    return "".join(separator.join([f"{a:g}", *x]) + "\n" for a, x in zip(PHI, lines, strict=True))


def load(folder, text, **options):
    (folder / "mine.csv").write_text(text)
    return load_response(folder / "mine.csv", **options)


TABLES = {
    "gain and ang": table("Azimuth", "Gain{}|Ang{} (deg)", POLAR),
    "phase first": table("phi", "phase_{}|level_{}_db", pairs(DEG, DB)),
    "no numbers": table("Angle", "Mag|Angle", pairs(MAGNITUDE, DEG)),
    "radians": table("az_rad", "abs{}|arg{} [rad]", pairs(MAGNITUDE, RAD), angles=np.radians(PHI)),
    "degrees unsaid": table("theta", "Amplitude {0}|Phase {0}", pairs(MAGNITUDE, DEG)),
    "power": table("deg", "Power{} (W)|Phi{}", pairs(MAGNITUDE**2, DEG)),
    "s-parameters": table("Angle (\xb0)", "S{}1 Log Mag(dB)|S{}1 Phase(\xb0)", POLAR, "\t"),
    "camel case": table("AngleDeg", "Port{}GaindB|Port{}PhaseDeg", POLAR),
    "i and q": table("pan", "Q{}|I{}", pairs(GAINS.imag, GAINS.real)),
    "gains in i and q": table("angle", "Gain{} I|Gain{} Q", PARTS),
    "the angle last": "Ang1,Gain1,Ang2,Gain2,Ang3,Gain3,Azimuth\n"
    + rows(pairs(DEG, DB), PHI, separator=","),
    "r and i": table("angle", "r{}|i{}", PARTS),
    "gains in parts": table("angle", "gain{}_re|gain{}_im", PARTS),
    "spaces": "% " + table("Phi [deg]", "Gain{} [dB]|Phase{} [deg]", POLAR, " "),
    "aligned": table("Az angle", "Element {} gain|Element {} phase", POLAR, "   "),
    "units below": table("az", "a{}|b{}", POLAR).replace("\n", "\ndeg" + ",dB,deg" * 3 + "\n", 1),
    "levels, then phases": "az,dB1,dB2,dB3,ph1,ph2,ph3\n" + rows(PHI, DB, DEG, separator=","),
    "an index": ",az,re1,im1,re2,im2,re3,im3\n" + rows(PHI / 10, PHI, PARTS, separator=","),
    "a row an element": "Port,Angle,Gain (dBi),Phase\n"
    + "".join(rows(0 * PHI + n, PHI, DB[:, n], DEG[:, n], separator=",") for n in (2, 0, 1)),
    "elevations": "el,az,re1,im1,re2,im2,re3,im3\n"
    + rows(0 * PHI + 30, PHI, PARTS + 1, separator=",")
    + rows(0 * PHI, PHI, PARTS, separator=","),
    "hfss": table(
        '"Phi [deg]"',
        "\"mag(rEPhi) [mV] - Freq='2.45GHz' p='{}' Theta='90deg'\"|"
        "\"cang_rad(rEPhi) [rad] - Freq='2.45GHz' p='{}' Theta='90deg'\"",
        pairs(1e3 * MAGNITUDE, RAD),
    ),
    "hfss gain": table(
        "Phi[deg]", "RealizedGainRHCP_{} []|ang_deg(rERHCP)_{} [deg]", pairs(MAGNITUDE**2, DEG)
    ),
    "hfss total": table("Phi [deg]", "dB(GainTotal)_{} []|ang_deg(rETheta)_{} [deg]", POLAR),
    "matlab": cells(lambda x: f"{x.real:.9g}{x.imag:+.9g}i"),
    "matlab's display": cells(lambda x: f"{x.real:.9f} {'-+'[x.imag > 0]} {abs(x.imag):.9f}i", " "),
    "numpy": "angle,a,b,c\n" + cells(lambda x: f" ({x.real:.9e}+{x.imag:.9e}j)"),
    "python": cells(repr, "\t"),
    "complex, decimal commas": cells(str, ";").replace(".", ","),
    "doubled tabs": table("Azimuth", "Level{}|Phase{}", POLAR, "\t\t"),
    "ragged tabs": table("Azimuth", "Level{}|Phase{}", POLAR, "\t").replace("0\t", "0\t\t"),
    "bare": rows(PHI, PARTS),
    "bare counts": rows(PHI, 150 * PARTS),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_is_read_as_its_header_says(form, tmp_path, caplog):
    assert_reads_as(load(tmp_path, TABLES[form]), GAINS * (150 if form == "bare counts" else 1))
    assert not caplog.records


def test_columns_sorted_as_text_are_put_in_order(tmp_path):
    text = "az,re1,im1,re10,im10,re2,im2\n" + rows(PHI, PARTS[:, [0, 1, 4, 5, 2, 3]], separator=",")
    assert_reads_as(load(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("db-degrees", POLAR),
        ("db-degrees", pairs(DB - 60, DEG % 360)),
        ("db-degrees", pairs(DB + 5, DEG)),
        ("db-radians", pairs(DB, RAD)),
        ("magnitude-degrees", pairs(MAGNITUDE, DEG)),
        ("magnitude-radians", pairs(MAGNITUDE, RAD)),
        ("db-then-degrees", np.hstack([DB, DEG])),
    ],
)
def test_bare_levels_and_phases_are_refused_until_they_are_named(name, values, tmp_path):
    with pytest.raises(InputError, match=r"level and phase.*response_columns"):
        load(tmp_path, rows(PHI, values))
    response = load(tmp_path, rows(PHI, values), columns=name)
    assert_reads_as(response, GAINS * np.abs(response.gains[0, 0] / GAINS[0, 0]))


def test_real_parts_before_imaginary_ones_are_read_when_named(tmp_path, caplog):
    text = rows(PHI, GAINS.real, GAINS.imag)
    assert_reads_as(load(tmp_path, text, columns="Real then imaginary"))
    assert not caplog.records


def test_true_pairs_are_never_taken_for_another_layout():
    rng = np.random.default_rng(0)
    for _ in range(100):
        elements, first_deg = rng.integers(1, 7), rng.choice([0, 30, 60])
        angles_deg = np.linspace(first_deg, 180 - first_deg, 25)
        places = (np.arange(elements) - rng.choice([0, (elements - 1) / 2])) * rng.uniform(0.3, 0.7)
        gains = np.exp(2j * np.pi * np.outer(np.cos(np.radians(angles_deg)), places))
        gains *= rng.uniform(0.5, 1, elements) * np.exp(
            1j * rng.choice([0, 3]) * rng.random(elements)
        )
        gains *= 10 ** rng.uniform(-2, 3) * np.sin(np.radians(angles_deg[:, None])) ** rng.choice(2)
        assert np.array_equal(read_bare(gains.view(float), None)[1], gains)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("az", "Gain{}|Phase{}", pairs(MAGNITUDE, DEG)), "in dB, a magnitude or a power"),
        (table("az", "Gain{} (dB)", DB), "has no phase"),
        (table("Phi [deg]", "dB(GainTotal)_{}", DB), "has no phase"),
        (table("Freq [GHz]", "re{}|im{}", PARTS), "no column holds the angle"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_files_of_one_element_share_their_angles(tmp_path, caplog):
    gains = GAINS * np.exp(-1j * RAD[:, 1:2])  # the second element's phase is 0 throughout
    for n, angles in enumerate([PHI, PHI, np.where(PHI > 180, PHI - 360, PHI)]):
        lines = rows(angles, DB[:, n], np.angle(gains[:, n], deg=True), separator=",")
        (tmp_path / f"{n}.csv").write_text("angle,dB,phase\n" + lines)
    assert_reads_as(load_response(tmp_path / "?.csv"), gains)
    assert not caplog.records


def test_a_long_table_reads_the_same_with_and_without_a_flaw(tmp_path, caplog):
    angles_deg = np.linspace(0, 180, 721)
    text = table("az", "re{}|im{}", field(90, angles_deg).view(float), angles=angles_deg)
    assert load(tmp_path, text) == load(tmp_path, text + "5,1,NaN,1,1,1,1\n")
    assert "dropped 1 of 722 rows" in caplog.text
    assert load(tmp_path, text) == load(tmp_path, text.replace(",", ";").replace(".", ","))


SPHERE = field(THETA[:, None], PHI)
MATRICES = {
    "elements in rows": {"theta_deg": PHI, "A": GAINS.T, "fc": 2.45e9, "N": 3, "note": "text"},
    "any names": {"x": PHI[:, None], "y": GAINS},
    "radians": {"phi_rad": np.radians(PHI), "H": GAINS, "w": GAINS[0]},
    "two parts": {"az": PHI, "H_re": GAINS.real, "H_im": GAINS.imag},
    "level and phase": {"angles": PHI, "gain_db": DB.T, "phase_deg": DEG.T},
    "polarisations": {"phi": PHI, "Etheta": weak(GAINS), "Ephi": GAINS},
    "a vector an element": {"angle": PHI, "e10": GAINS[:, 2], "e1": GAINS[:, 0], "e2": GAINS[:, 1]},
    "a sphere": {"theta": THETA, "phi": PHI, "E": SPHERE.transpose(2, 1, 0)},
    "a list of directions": {"theta": 0 * PHI + 90, "phi": PHI, "E": GAINS},
    "a table": {"data": np.column_stack([PHI, PARTS])},
    "a table in rows": {"data": np.vstack([PHI, GAINS.T])},
}


@pytest.mark.parametrize("form", MATRICES)
def test_arrays_from_matlab_and_numpy(form, tmp_path):
    savemat(tmp_path / "a.mat", MATRICES[form], do_compression=True)
    savemat(tmp_path / "struct.mat", {"array": MATRICES[form]})
    np.savez(tmp_path / "a.npz", **MATRICES[form])
    for name in ("a.mat", "struct.mat", "a.npz"):
        assert_reads_as(load_response(tmp_path / name))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"A": GAINS}, "holds the angles"),
        ({"A": GAINS.real}, "holds the angles"),
        ({"angle": PHI[1:], "A": GAINS}, "no array has a gain for each angle"),
        ({"angle": PHI, "A": GAINS, "B": GAINS}, "A and B may each be the gains"),
        ({"angle": PHI, "A": GAINS * np.nan}, "NaN"),
    ],
)
def test_arrays_that_leave_doubt_are_refused(arrays, message, tmp_path):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_response(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("heads", "separator"),
    [
        ("2400000000 2450000000", "  "),
        ("2.4 GHz,,2.45 GHz,", ","),
        ("2400MHz\t2400MHz\t2450MHz\t2450MHz", "\t"),
    ],
)
def test_a_pair_of_columns_may_be_headed_by_its_frequency(heads, separator, tmp_path, caplog):
    for n in range(3):
        lines = rows(PHI, DB[:, n], -DEG[:, n], DB[:, n], DEG[:, n], separator=separator)
        (tmp_path / f"{n}.dat").write_text(f"Azimuth{separator}{heads}\n{lines}")
    assert_reads_as(load_response(tmp_path / "*.dat", columns="db-degrees", frequency_hz=2.45e9))
    assert not caplog.records
    with pytest.raises(InputError, match="each pair of columns is a frequency"):
        load_response(tmp_path / "*.dat")


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("# level and phase\n" + rows(PHI, PARTS, separator=","), "'# level and phase'"),
        ("# conjugated\n" + TABLES["gains in parts"], "'# conjugated'"),
        ("az,re1,im1,scale\n" + rows(PHI, PARTS[:, :2], 0 * PHI + 2, separator=","), "scale"),
        (TABLES["hfss"].replace(" p=", " ScanPhi="), "3 values of ScanPhi"),
    ],
)
def test_no_text_or_column_is_passed_over_in_silence(text, doubt, tmp_path, caplog):
    load(tmp_path, text)
    assert doubt in caplog.text


def test_an_element_that_failed_throughout_is_no_remark(tmp_path):
    with pytest.raises(InputError, match="cannot use 37 of 37 rows"):
        load(tmp_path, TABLES["bare"].replace("\n", " NaN NaN\n"))
