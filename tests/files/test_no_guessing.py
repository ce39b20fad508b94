"""The numbers in a file never choose its unit or its layout. In doubt, the file is refused."""

import numpy as np
import pytest

from dmrelay import InputError, load_response, load_scenario
from dmrelay._files.bits import read_bits
from dmrelay._files.recordings.recording import read_recording
from dmrelay._scenario.array.positions import read_positions
from dmrelay._scenario.rectifier.table import read_curve
from tests.scenario.array.fields import DB, GAINS, PHI, assert_reads_as, pairs, rows
from tests.support import outside_data


@pytest.fixture
def saved(tmp_path):
    def save(text, name="mine.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def table(header, *columns):
    return f"{header}\n{rows(*columns, separator=',')}"


def test_a_narrow_scan_is_in_degrees(saved):
    angles_deg = np.linspace(-5, 5, len(PHI))
    response = load_response(saved(table("angle,re0,im0", angles_deg, GAINS[:, :1].view(float))))
    assert response.angles_deg == pytest.approx(angles_deg)


def test_a_frequency_with_no_unit_is_in_hertz(saved):
    def at(frequency, gains):
        return rows(0 * PHI + frequency, PHI, gains.view(float), separator=",")

    header = "freq,angle,re0,im0,re1,im1,re2,im2\n"
    in_hertz = saved(header + at(433e6, GAINS) + at(868e6, 2 * GAINS))
    assert_reads_as(load_response(in_hertz, frequency_hz=433e6))
    with pytest.raises(InputError, match=r"315 Hz, 433 Hz.*no unit is in hertz"):
        load_response(saved(header + at(315, 2 * GAINS) + at(433, GAINS)), frequency_hz=433e6)


def test_a_pattern_serves_its_own_band_only(saved, caplog):
    path = saved(table("freq_mhz,angle,re0,im0", 0 * PHI + 2400, PHI, GAINS[:, :1].view(float)))
    load_response(path, frequency_hz=2.45e9)
    assert "is for 2.4 GHz" in caplog.text
    with pytest.raises(InputError, match=r"is for 2\.4 GHz"):
        load_response(path, frequency_hz=915e6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("az,dB,phase", PHI, DB[:, 0], np.angle(GAINS[:, 0])), "degrees or in radians"),
        (table("az,mag,phase_deg", PHI, DB[:, 0], PHI), "a magnitude is negative"),
        (table("az,a1,a2,b1,b2", PHI, np.abs(GAINS[:, [0, 1, 2, 0]])), "'a1'.*response_columns"),
        (rows(PHI, GAINS.real, GAINS.imag), 'response_columns = "real-then-imaginary"'),
    ],
)
def test_a_response_in_doubt_is_refused(text, message, saved):
    with pytest.raises(InputError, match=message):
        load_response(saved(text))


def test_real_matrices_are_no_complex_one_unless_they_say_so(tmp_path):
    np.savez(tmp_path / "two.npz", az=PHI, beam_a=np.abs(GAINS), beam_b=DB)
    np.savez(tmp_path / "one.npz", az=PHI, data=pairs(GAINS.real, GAINS.imag))
    for name in ("two.npz", "one.npz"):
        with pytest.raises(InputError, match="no phase"):
            load_response(tmp_path / name)
    assert_reads_as(load_response(tmp_path / "one.npz", columns="real-imaginary"))


NINE_FREQUENCIES = "freq_mhz,pin_dbm,efficiency\n" + "".join(
    f"{800 + 20 * k},{dbm},0.{k + 1}\n" for k in range(9) for dbm in range(-20, 10)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NINE_FREQUENCIES, "9 values of 'freq_mhz'"),
        ("freq,pin_dbm,eff\n868,0.1,0.3\n868,5.1,0.4\n915,0,0.5\n915,5,0.6", "values of 'freq'"),
        (NINE_FREQUENCIES.replace("freq_mhz", "load"), "9 values of 'load'"),
        ("868 MHz,,915 MHz,\nX,Y,X,Y\n0,8,1,14\n5,27,6,38", "868 MHz and 915 MHz.*Keep"),
        ("0,60\n10,40", "put % in the column's name"),
        ("Pin (dBuV),Efficiency\n1,0.5\n3,0.4", "'dbuv'"),
        ("Pin (mW/cm2),Efficiency\n1,0.5\n3,0.4", "'cm'"),
        ("Pin (mW),Efficiency (dB)\n1,0.5\n3,0.4", "'db'"),
    ],
    ids=range(8),
)
def test_a_curve_in_doubt_is_refused_once(text, message, saved, caplog):
    with pytest.raises(InputError, match=message):
        read_curve(saved(text))
    assert not caplog.records


def test_a_digitised_point_just_below_zero_is_zero(saved):
    assert read_curve(saved("Pin (dBm),Efficiency (%)\n-16,-0.08\n-2,40")).efficiency == (0, 0.4)


@pytest.mark.parametrize(
    ("text", "message"),
    [("x (ft),y (ft)\n0,0\n2,0", "'ft'"), ("1,0,0\n2,0.06,0\n3,0.12,0", "Head them x and y")],
)
def test_positions_in_doubt_are_refused(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_positions(saved(text), "m")


def test_the_name_of_a_file_of_bits_says_whether_it_is_text(saved):
    message = "de ad be ef " * 8
    assert np.packbits(read_bits(saved(message, "sent.bin"))).tobytes() == message.encode()
    assert len(read_bits(saved(message, "sent.txt"))) == 256
    with pytest.raises(InputError, match=r"\.txt.*\.bin"):
        read_bits(saved(message, "sent.dat"))


def test_a_rising_signal_is_not_taken_for_a_column_of_times(saved):
    samples = read_recording(saved("I,Q\n1,5\n2,-3\n3,4\n"), 0).samples
    assert samples.tolist() == [1 + 5j, 2 - 3j, 3 + 4j]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("arrays/bare-db-phase", "level and phase"),
        ("arrays/bare-real-then-imag", "all real parts may come before all imaginary"),
        ("arrays/touchstone-s2p", "Touchstone"),
        ("curves/several-frequencies", "freq_mhz"),
        ("curves/digitiser-datasets", "868 MHz and 915 MHz"),
    ],
)
def test_the_reference_cases_in_doubt(case, message):
    with pytest.raises(InputError, match=message):
        load_scenario(outside_data(f"files/{case}/scenario.toml"))
