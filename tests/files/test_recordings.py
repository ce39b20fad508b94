"""A recording is read from the files that other tools write."""

import json
import shlex
import tracemalloc
import wave

import numpy as np
import pytest
import sigmf
from scipy.io import savemat, wavfile

from dmrelay._errors import InputError
from dmrelay._files.recordings.recording import read_recording
from dmrelay._workflows.demod.demodulate import demodulate
from tests.support import outside_data
from tests.workflows.demod.signals import random_bits, transmit, turned

BITS = random_bits(600)
PARTS = np.random.default_rng(0).integers(1, 120, (300, 2))
SAMPLES = PARTS @ [1, 1j]


@pytest.mark.parametrize(
    ("name", "part", "offset", "raw_format"),
    [
        ("take.cfile", "<f4", -60, None),
        ("take.FC64", "<f8", -60, None),
        ("take.sc16", "<i2", -60, None),
        ("take.cs8", "i1", -60, None),
        ("take.cu8", "u1", 60, None),
        ("gqrx_fc.raw", "<f4", -60, None),
        ("take.bin", "<i2", -60, "ci16_le"),
        ("misnamed.cf32", "i1", -60, "cs8"),
    ],
)
def test_raw_files(name, part, offset, raw_format, tmp_path):
    (PARTS + offset).astype(part).tofile(tmp_path / name)
    recording = read_recording(tmp_path / name, 0, raw_format)
    np.testing.assert_array_equal(recording.samples, SAMPLES + offset * (1 + 1j))


@pytest.mark.parametrize("part", ["u1", "<i2", "<f4"])
def test_wav_with_its_rate(part, tmp_path):
    wavfile.write(tmp_path / "take.wav", 48_000, np.hstack([0 * PARTS, PARTS]).astype(part))
    recording = read_recording(tmp_path / "take.wav", channel=1)
    np.testing.assert_array_equal(recording.samples, SAMPLES)
    assert recording.sample_rate_hz == 48_000


def test_wav_of_24_bits_is_read_and_of_one_channel_refused(tmp_path):
    for channels in (1, 2):
        with wave.open(str(tmp_path / f"{channels}.wav"), "wb") as file:
            file.setparams((channels, 3, 96_000, 0, "NONE", ""))
            file.writeframes(b"".join(int(part).to_bytes(3, "little") for part in PARTS.flat))
    np.testing.assert_array_equal(read_recording(tmp_path / "2.wav", 0).samples, 256 * SAMPLES)
    with pytest.raises(InputError, match="not I and Q"):
        read_recording(tmp_path / "1.wav", 0)


@pytest.mark.parametrize(
    "variables",
    [
        {"rx": SAMPLES - 60},
        {"capture": {"samples": SAMPLES[:, None] - 60}, "points": [1j, -1j]},
        {"iq": np.int16(PARTS - [60, 0]).T},
        {"I": PARTS[:, 0] - 60, "Q": PARTS[:, 1]},
    ],
    ids=["row", "struct", "real rows", "I and Q"],
)
def test_matlab_with_its_rate(variables, tmp_path):
    savemat(tmp_path / "take.mat", variables | {"Fs": 2e6, "bits": BITS.reshape(-1, 2)})
    recording = read_recording(tmp_path / "take.mat", 0)
    np.testing.assert_array_equal(recording.samples, SAMPLES - 60)
    assert recording.sample_rate_hz == 2e6


def test_what_was_sent_is_not_taken_for_what_was_received(tmp_path):
    np.savez(tmp_path / "take.npz", tx=0 * SAMPLES, rx=[0 * SAMPLES, SAMPLES])
    with pytest.raises(InputError, match="one of: tx, rx"):
        read_recording(tmp_path / "take.npz", 0)
    np.testing.assert_array_equal(read_recording(tmp_path / "take.npz:rx", 1).samples, SAMPLES)


def test_recordings_from_other_tools_have_no_errors():
    cases = list(outside_data("files/recordings").iterdir())
    assert cases
    for case in cases:
        _, _, recording, _, bits, _, sps = shlex.split((case / "command.txt").read_text())
        result = demodulate(
            case / recording, case / bits, samples_per_symbol=int(sps), rolloff=0.35
        )
        assert (result.errors, result.bits in (1200, 2000)) == (0, True), case.name


def write_sigmf(folder, datatype, parts, channels=1):
    parts.tofile(folder / "take.sigmf-data")
    (folder / "bits.txt").write_text("".join(map(str, BITS)))
    about = {"core:datatype": datatype, "core:sample_rate": 4e6, "core:num_channels": channels}
    recording = sigmf.SigMFFile(data_file=folder / "take.sigmf-data", global_info=about)
    recording.add_capture(0)
    recording.tofile(folder / "take.sigmf-meta")
    return recording


@pytest.mark.parametrize(
    ("datatype", "part", "name"),
    [
        ("cf32_le", "<f4", "take.sigmf-meta"),
        ("ci16_be", ">i2", "take.sigmf-data"),
        ("cu8", "u1", "take"),
        ("ci16_le", "<i2", "packed.sigmf"),
    ],
)
def test_sigmf_by_any_of_its_names(datatype, part, name, tmp_path):
    signal = turned(transmit(BITS), 0.02)
    parts = np.column_stack([0 * signal, signal]).view(float) * 50 + 128
    write_sigmf(tmp_path, datatype, parts.astype(part), channels=2).archive(tmp_path / "packed")
    result = demodulate(
        tmp_path / name, tmp_path / "bits.txt", samples_per_symbol=4, rolloff=0.35, channel=1
    )
    assert (result.bits, result.errors) == (600, 0)
    assert result.carrier_offset_hz == pytest.approx(20e3, abs=50)


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("take.bin", b"1234", {}, "unknown format"),
        ("take.bin", np.arange(-400, 400, dtype="<i2").tobytes(), {}, "with raw_format: cf32"),
        ("take.bin", b"1234", {"raw_format": "mp3"}, "raw_format mp3: unknown"),
        ("take.wav", b"RIFF1234WAVE", {}, "cannot read as WAV"),
        ("take.bb", b"BasebandVer1.0.0", {"raw_format": "ci16"}, "MATLAB's baseband file"),
        ("take.txt", b"1\n-2\n3\n", {}, "not I and Q"),
        ("take.ci16", b"1234", {"modulation": "8psk"}, "Use qpsk, 16qam"),
        ("take.ci16", b"1234", {"samples_per_symbol": None}, "samples_per_symbol is missing"),
        ("take.mat", b"MATLAB 7.3", {}, "-v7"),
        ("take.cf32", b"\x09\x07\x02\x00\x07rx_rate", {}, "File Meta Sink"),
        ("take.ci16", b"1234", {"mapping": "grey"}, "one of gray, "),
        ("take.ci16", b"", {}, "no samples"),
        ("take.cf32", b"\xff" * 80, {}, "NaN"),
        ("take.sigmf-meta", b"[]", {}, 'cannot read as SigMF: it has no "global"'),
        ("take.sigmf-meta", b'{"global": {"core:offset": "0"}}', {}, "core:offset is '0', and not"),
        ("take.sigmf-meta", b'{"global": {"core:offset": NaN}}', {}, "core:offset is nan, and not"),
        ("take.sigmf-data", b"12345678" * 8, {}, "cannot read as SigMF.*hash"),
        ("take.sigmf-meta", b'{"global": {"core:datatype": "ri16_le"}}', {}, "real, not I and Q"),
        ("bits.txt", b"011" * 99, {}, "297 bits"),
        ("bits.txt", b"0" * 200, {}, "make a tone"),
        ("take.ci16", b"1234", {"channel": 1}, "no channel 1"),
        ("take.ci16", b"1234", {"samples_per_symbol": np.nan}, "samples_per_symbol nan"),
        ("take.ci16", b"1234", {"rolloff": 35}, "as 0.35"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(name, content, options, message, tmp_path):
    write_sigmf(tmp_path, "cf32_le", np.ones(8, "<c8"))
    (tmp_path / name).write_bytes(content)
    options = {"samples_per_symbol": 4, "rolloff": 0.35} | options
    with pytest.raises(InputError, match=message):
        demodulate(tmp_path / name, tmp_path / "bits.txt", **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sigmf_metadata_as_other_tools_save_it(encoding, tmp_path):
    write_sigmf(tmp_path, "cf32_le", SAMPLES.astype("<c8"))
    meta = tmp_path / "take.sigmf-meta"
    with_points = json.dumps(json.loads(meta.read_text(), parse_int=float), indent=1)
    meta.write_text(with_points, encoding, newline="\r\n")
    np.testing.assert_array_equal(read_recording(meta, 0).samples, SAMPLES)


@pytest.mark.parametrize("promised", [0, 400, 10**6, 0xFFFFFFFF])
def test_a_wav_is_read_to_its_end_whatever_its_header_says(promised, tmp_path, caplog):
    wavfile.write(path := tmp_path / "take.wav", 48_000, PARTS.astype("<i2"))
    content = path.read_bytes()
    path.write_bytes(
        content[:36] + b"LIST\x07\0\0\0IQ data\0" + content[36:] + b"auxi\x03\0\0\0abc\0"
    )
    np.testing.assert_array_equal(read_recording(path, 0).samples, SAMPLES)
    assert not caplog.records
    path.write_bytes(content[:40] + promised.to_bytes(4, "little") + content[44:])
    np.testing.assert_array_equal(read_recording(path, 0).samples, SAMPLES)
    assert "and it holds 300" in caplog.text


@pytest.mark.parametrize(
    ("head", "row", "encoding"),
    [
        ("TEXT\n", "{1},{2}", "ascii"),
        ("time in \xb5s;I;Q\n", "{0},5;{1},0;{2},0", "cp1252"),
        ("Q\tI\n", "{2}\t{1}", "utf-16"),
        ("", "({1}+{2}j)", "utf-8-sig"),
    ],
)
def test_samples_as_text(head, row, encoding, tmp_path):
    text = head + "".join(row.format(k, *parts) + "\n" for k, parts in enumerate(PARTS))
    (tmp_path / "take.txt").write_text(text, encoding, newline="\r\n")
    for raw_format in (None, "ci16"):
        samples = read_recording(tmp_path / "take.txt", 0, raw_format).samples
        np.testing.assert_array_equal(samples, SAMPLES)


def test_sigmf_with_headers_between_its_captures(tmp_path):
    first, second, third = (part.astype(">i2").tobytes() for part in np.split(PARTS, [7, 200]))
    (tmp_path / "take.dat").write_bytes(b"abc" + first + second + b"12345" + third + b"end")
    facts = {"datatype": "ci16_be", "dataset": "take.dat", "trailing_bytes": 3, "offset": 50}
    captures = [(50, 3), (57, 0), (250, 5)]
    meta = {
        "global": {f"core:{key}": value for key, value in facts.items()},
        "captures": [{"core:sample_start": s, "core:header_bytes": h} for s, h in captures],
    }
    (tmp_path / "take.sigmf-meta").write_text(json.dumps(meta))
    np.testing.assert_array_equal(read_recording(tmp_path / "take.sigmf-meta", 0).samples, SAMPLES)


def test_samples_one_byte_askew_are_refused_and_a_high_byte_alone_is_not(tmp_path):
    parts = transmit(BITS).view(float)
    (tmp_path / "take.ci16").write_bytes(b"odd" + (200 * parts).astype("<i2").tobytes())
    with pytest.raises(InputError, match="one byte askew"):
        read_recording(tmp_path / "take.ci16", 0)
    (256 * (60 * parts).astype("<i2")).tofile(tmp_path / "take.ci16")
    assert len(read_recording(tmp_path / "take.ci16", 0).samples) == len(parts) // 2


@pytest.mark.parametrize(("name", "size"), [("take.cs8", 1 << 30), ("take.wav", 3 << 30)])
def test_a_huge_file_is_refused_before_it_is_read(name, size, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.truncate(size)
    tracemalloc.start()
    with pytest.raises(InputError, match="the limit of"):
        read_recording(tmp_path / name, 0)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 1 << 24
