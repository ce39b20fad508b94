import json
import re
from functools import partial

import numpy as np
import pytest

from dmrelay import InputError, load_response, load_scenario, solve, summarise
from tests.scenario.array import fields
from tests.scenario.array.fields import HZ, PHI, assert_reads_as, field
from tests.support import outside_data

PLACES_M = fields.PLACES * 299_792_458 / HZ
WRITERS = {
    "out": fields.nec,
    "ffd": fields.ffd,
    "ffs": fields.ffs,
    "ffe": fields.ffe,
    "csv": fields.hfss_report,
}
MORE_WRITERS = {
    "commas.ffd": partial(fields.ffd, frequencies=(), separator=","),
    "db.txt": fields.cst_plot,
    "power.txt": partial(fields.cst_plot, total="Grlz", unit="", level=np.square),
    "volts.txt": partial(fields.cst_plot, total="E   ", unit="V/m", level=abs),
}


def write(folder, ending, writer, **options):
    for n, number in enumerate((1, 2, 10)):
        (folder / f"port [{number}].{ending}").write_text(writer(n, **options), newline="\r\n")
    return folder / f"port [*].{ending}"


@pytest.mark.parametrize("ending", WRITERS | MORE_WRITERS)
def test_each_format_gives_the_plane_and_the_stronger_polarisation(ending, tmp_path, caplog):
    response = load_response(write(tmp_path, ending, (WRITERS | MORE_WRITERS)[ending]))
    assert_reads_as(response)
    assert "theta = 90 degrees" in response.description
    assert "polarisation, the stronger by 3" in response.description
    assert not caplog.records


@pytest.mark.parametrize("ending", WRITERS)
def test_one_of_several_frequencies_must_be_chosen(ending, tmp_path):
    pattern = write(tmp_path, ending, WRITERS[ending], frequencies=(2.4e9, 2.5e9))
    for wanted_hz in (None, 2.45e9):
        with pytest.raises(InputError, match=r"2\.4 GHz, 2\.5 GHz\. Choose one.*frequency_hz"):
            load_response(pattern, frequency_hz=wanted_hz)
    scenario = load_scenario().with_values(
        {"array.elements": 3, "array.response": pattern, "array.frequency_hz": 2.5e9}
    )
    assert_reads_as(scenario.array.response, field(90, PHI, 2.5e9))
    lower = scenario.with_values({"array.frequency_hz": 2.4e9})
    assert_reads_as(lower.array.response, field(90, PHI, 2.4e9))


@pytest.mark.parametrize("ending", ["ffd", "ffs", "ffe"])
@pytest.mark.parametrize("end", [-30, -3000])
def test_a_file_that_is_cut_short_is_refused(ending, end, tmp_path):
    (tmp_path / f"a.{ending}").write_text(WRITERS[ending](0)[:end].rstrip("-e."))
    with pytest.raises(InputError, match="cut short"):
        load_response(tmp_path / f"a.{ending}")


@pytest.mark.parametrize(("plane", "phi_deg"), [("xz", 0), ("yz", 90)])
def test_a_plane_through_z_has_broadside_at_90(plane, phi_deg, tmp_path):
    angles_deg = np.arange(-180, 180, 30)
    response = load_response(write(tmp_path, "ffd", fields.ffd), plane=plane)
    assert_reads_as(response, field(90 - angles_deg, phi_deg), angles_deg)


def test_a_negative_theta_is_the_far_side(tmp_path):
    half = {"theta": np.arange(-180, 180, 30), "phi": np.arange(-90, 91, 10)}
    angles_deg = np.arange(-90, 271, 10)
    response = load_response(write(tmp_path, "txt", fields.cst_plot, **half))
    assert_reads_as(response, field(90, angles_deg), angles_deg)


def test_a_lone_cut_along_theta_is_taken_with_a_warning(tmp_path, caplog):
    theta = np.arange(-90, 91, 10)
    response = load_response(write(tmp_path, "txt", fields.cst_plot, theta=theta, phi=[0]))
    assert_reads_as(response, field(theta, 0), theta)
    assert "with theta as the angle, so 0 is along z" in caplog.text


def test_a_sphere_without_the_plane_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"theta = 90 degrees.*response_plane"):
        load_response(write(tmp_path, "txt", fields.cst_plot, theta=[0, 40, 80, 120]))


def test_the_weaker_polarisation_can_be_chosen(tmp_path):
    pattern = write(tmp_path, "ffs", fields.ffs)
    strong, other = load_response(pattern), load_response(pattern, polarisation="Phi")
    assert np.abs(other.gains).max() < 0.04 * np.abs(strong.gains).max()
    with pytest.raises(InputError, match=r"no polarisation 'rhcp'\. Use one of theta, phi"):
        load_response(pattern, polarisation="rhcp")


@pytest.mark.parametrize("names", ["abc", "aaa"])
def test_a_feko_file_may_hold_every_port(names, tmp_path):
    (tmp_path / "all.ffe").write_text("".join(fields.ffe(n, (HZ,), names[n]) for n in range(3)))
    assert_reads_as(load_response(tmp_path / "all.ffe"))


def test_hfss_patterns_about_their_own_places_are_moved_to_one_origin(tmp_path, caplog):
    listing = "Source Name   File Name   X   Y   Z\n"
    for n, place in enumerate(PLACES_M):
        head = "".join(fields.ffd(n).splitlines(keepends=True)[:4])
        (tmp_path / f"eep_{n}.ffd").write_text(head + about_its_place(n)[2])
        listing += f"A[1,{n}]patch:1 eep_{n} {fields.rows(place[None])}"
    load_response(tmp_path / "*.ffd")
    assert "hardly change with the angle" in caplog.text
    (tmp_path / "eep.txt").write_text(listing)
    assert_reads_as(response := load_response(tmp_path / "*.ffd"))
    assert "at the places in eep.txt" in response.description


def test_a_list_keeps_its_order_and_a_files_own_name_is_no_pattern(tmp_path):
    write(tmp_path, "ffd", fields.ffd)
    (tmp_path / "port 1.ffd").write_text("what the pattern [1] would match")
    response = load_response([tmp_path / f"port [{number}].ffd" for number in (10, 1, 2)])
    assert_reads_as(response, fields.GAINS[:, [2, 0, 1]])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["none*.ffd"], "no file matches"),
        (["a.ffd", "a.ffd"], "named twice"),
        (["a.ffd", "b.ffd"], r"mixes 2\.45 GHz and 5 GHz"),
        (["far (f=*"], r"mixes \(f=2\) and \(f=3\)"),
        (["a.s2p"], "Touchstone"),
        ([], "Give 1 to 1024"),
    ],
)
def test_files_that_make_no_array_are_refused(names, message, tmp_path):
    (tmp_path / "a.ffd").write_text(fields.ffd(0))
    (tmp_path / "b.ffd").write_text(fields.ffd(1, (5e9,)))
    (tmp_path / "a.s2p").write_text("# GHz S RI R 50\n2.4 0 0 1 0 1 0 0 0\n")
    for n in (2, 3):
        (tmp_path / f"far (f={n}).txt").write_text(fields.cst_plot(n - 2))
    with pytest.raises(InputError, match=message):
        load_response([tmp_path / name for name in names])


CASES = """complex-cells cst-ffs cst-txt feko-ffe full-circle-negative-angle
gain-angle-header hfss-db-angdeg hfss-ffd hfss-per-element hfss-two-polarisations mat npy
positions"""


@pytest.mark.parametrize("case", CASES.split())
def test_the_reference_cases_give_their_designs(case):
    folder = outside_data(f"files/arrays/{case}")
    given, reference = (load_scenario(folder / f"{n}.toml") for n in ("scenario", "reference"))
    design = solve(given)
    rates = [summarise(scenario, design)["secrecy_rate"] for scenario in (given, reference)]
    assert rates[0] == pytest.approx(rates[1], abs=0.005)


def about_its_place(n, **angles):
    """An element's field with its phase about its own place, and that place in metres."""
    theta, phi, parts = fields.sphere(n, theta_first=False, **angles)
    level = np.abs(parts.view(complex)[:, 0])
    return theta, phi, fields.rows(level, np.zeros((len(level), 3))), PLACES_M[n]


def as_json(places):
    entries = {f"A[{n}]": {"file_name": f"e{n}.ffd", "location": p} for n, p in places}
    return json.dumps({"element_pattern": entries})


def as_xml(places):
    source = "<Source name='A'><Filename> out\\e{}.ffd </Filename>\n<ReferenceLocation>{},{},{}"
    sources = (source.format(n, *p) + "</ReferenceLocation></Source>" for n, p in places)
    return f"<Root><ElementPatterns>{''.join(sources)}</ElementPatterns></Root>"


@pytest.mark.parametrize(("name", "listing"), [("meta.json", as_json), ("export.xml", as_xml)])
def test_hfss_places_are_found_in_json_and_xml(name, listing, tmp_path):
    for n in range(3):
        head = "".join(fields.ffd(n).splitlines(keepends=True)[:4])
        (tmp_path / f"e{n}.ffd").write_text(head + about_its_place(n)[2])
    (tmp_path / "a.json").write_text("[not ours")
    (tmp_path / name).write_text(listing(enumerate(PLACES_M.astype(str).tolist())))
    assert_reads_as(response := load_response(tmp_path / "*.ffd"))
    assert f"at the places in {name}" in response.description
    (tmp_path / name).write_text(listing((n, ["1mm", 0, 0]) for n in range(3)))
    with pytest.raises(InputError, match=f"{name}: .*1mm"):
        load_response(tmp_path / "*.ffd")


def test_feko_s_origin_and_axes_are_applied(tmp_path, caplog):
    def in_own_frame(n, u, v):
        theta, phi, parts, place = about_its_place(n, phi=PHI[:-1] + 40 * n)
        frame = "#Origin: ({}, {}, {})\n".format(*place) + f"#U-Vector: {u}\n#V-Vector: {v}\n"
        head = fields.ffe(n).partition("#No. of Theta")[0] + frame
        head += '#"Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)"\n'
        rows = zip(theta, phi - 40 * n, parts.splitlines(), strict=True)
        (tmp_path / f"{n}.ffe").write_text(head + "".join("{} {} {}\n".format(*r) for r in rows))

    for n in range(3):
        x, y = np.cos(np.radians(40 * n)).item(), np.sin(np.radians(40 * n)).item()
        in_own_frame(n, (2 * x, 2 * y, 0), (-y, x, 0))
    assert_reads_as(load_response(tmp_path / "*.ffe"), fields.GAINS[:-1], PHI[:-1])
    assert not caplog.records
    in_own_frame(0, (1, 0, 0), (0, 0, 1))
    load_response(tmp_path / "*.ffe")
    assert "tilt the axes" in caplog.text


def test_a_cst_source_s_own_position_is_told(tmp_path, caplog):
    (tmp_path / "a.ffs").write_text(fields.ffs(0).replace("0 0 0 \n\n//", "0.06 0 0\n\n//"))
    load_response(tmp_path / "a.ffs")
    assert "Position is 0.06 0 0, which is not applied" in caplog.text


def test_a_nec_printout_may_hold_every_port(tmp_path):
    (tmp_path / "all.out").write_text("".join(map(fields.nec, range(3))))
    assert_reads_as(load_response(tmp_path / "all.out"))
    (tmp_path / "all.out").write_text(fields.nec(0).partition("- - - RAD")[0])
    with pytest.raises(InputError, match="Add an RP card"):
        load_response(tmp_path / "all.out")


@pytest.mark.parametrize("name", ["ScanTheta [deg]", "$gap [mm]", "Rotation angle [deg]"])
def test_a_further_sweep_in_an_hfss_report_is_refused(name, tmp_path):
    header, *lines = fields.hfss_report(0).splitlines()
    rows = "".join(f"\n{value},{line}" for value in (-41, 0, 41) for line in lines)
    (tmp_path / "a.csv").write_text(f'"{name}",{header}{rows}')
    with pytest.raises(InputError, match=re.escape(f"3 values of '{name}'")):
        load_response(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("case", "gain_db", "phase_deg"),
    [
        ("nec-output", -1.22, 110.4),
        ("chamber-frequency-columns", -1.22, 110.4),
        ("chamber-double-tabs", -1.22, 110.4),
        ("ffd-places-in-json", -2.23, 114.9),
    ],
)
def test_reported_files_give_their_gains(case, gain_db, phase_deg):
    scenario = load_scenario(outside_data(f"files/reported/{case}/scenario.toml"))
    first, second, _ = scenario.array.response.at([60])[0]
    assert 20 * np.log10(abs(second / first)) == pytest.approx(gain_db, abs=0.01)
    assert np.angle(second / first, deg=True) == pytest.approx(phase_deg, abs=0.1)


def test_a_sweep_that_no_column_names_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text(
        fields.hfss_report(0) + fields.hfss_report(2).partition("\n")[2]
    )
    with pytest.raises(InputError, match="each direction several times"):
        load_response(tmp_path / "a.csv")
