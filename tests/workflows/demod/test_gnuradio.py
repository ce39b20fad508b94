"""Recordings that GNU Radio's own modulator and sinks make."""

import subprocess

import numpy as np
import pytest

from dmrelay._files.recordings.recording import read_recording
from dmrelay._relay.stream.gnuradio import find_python
from dmrelay._workflows.demod.demodulate import demodulate

pytestmark = pytest.mark.needs("grcc")

RECORD = """
from gnuradio import blocks, channels, digital, gr

editor = digital.constellation_calcdist([-1-1j, -1+1j, 1+1j, 1-1j], [0, 1, 3, 2], 4, 1)
constellations = {
    "editor": editor,
    "qpsk": digital.constellation_qpsk(),
    "dqpsk": digital.constellation_dqpsk(),
    "psk": digital.psk_constellation(4, "none"),
}
payload = open("payload.bin", "rb").read()
top, meta_sinks = gr.top_block(), []
for name, constellation in constellations.items():
    for differential in (False, True):
        source = blocks.vector_source_b(list(4 * payload + bytes(10)))
        modulator = digital.generic_mod(constellation.base(), differential, 4)
        channel = channels.channel_model(0.05, 0.003, 1.00002)
        sink = blocks.file_sink(gr.sizeof_gr_complex, f"{name}-{differential}.cfile")
        top.connect(source, modulator, channel, sink)
for name, detached in (("inline.dat", False), ("detached.dat", True)):
    sink = blocks.file_meta_sink(8, name, 2e6, max_segment_size=900, detached_header=detached)
    meta_sinks.append(sink)
    top.connect(channel, meta_sinks[-1])
meta_sinks.append(blocks.file_meta_sink(4, "short.dat", 2e6, 1, blocks.GR_FILE_SHORT, True, 900))
top.connect(channel, blocks.complex_to_interleaved_short(True, 1000), meta_sinks[-1])
top.run()
for sink in meta_sinks:
    sink.close()
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gnuradio")
    payload = np.random.default_rng(0).bytes(59)
    # Pairs that sum to 1 modulo 4 start each sending from another state of the differential coder.
    total = (np.unpackbits(np.frombuffer(payload, np.uint8)).reshape(-1, 2) @ [2, 1]).sum()
    (folder / "payload.bin").write_bytes(payload + bytes([(1 - total) % 4]))
    subprocess.run([find_python(), "-I", "-c", RECORD], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize(
    ("name", "mapping"),
    [
        ("editor-False", "gray"),
        ("editor-True", "differential-gray"),
        ("qpsk-False", "gray-qi"),
        ("qpsk-True", "differential-gnuradio-qpsk"),
        ("dqpsk-False", "gray-qi"),
        ("dqpsk-True", "differential-gray-qi"),
        ("psk-False", "natural"),
        ("psk-True", "differential-natural"),
    ],
)
def test_each_constellation_is_named_and_has_no_errors(name, mapping, folder):
    files = folder / f"{name}.cfile", folder / "payload.bin"
    result = demodulate(*files, samples_per_symbol=4, rolloff=0.35)
    assert (result.bits, result.errors) == (4 * 480, 0)
    assert (result.mirror_mapping if result.spectrum_inverted else result.mapping) == mapping


@pytest.mark.parametrize(("name", "scale"), [("inline", 1), ("detached", 1), ("short", 1000)])
def test_the_meta_sink_holds_what_the_plain_sink_does(name, scale, folder):
    recording = read_recording(folder / f"{name}.dat", 0)
    plain = np.fromfile(folder / "psk-True.cfile", "<c8")
    np.testing.assert_allclose(recording.samples / scale, plain, atol=1e-3)
    assert recording.sample_rate_hz == 2e6


def test_a_meta_sink_that_was_killed_keeps_its_last_segment(folder):
    content = bytearray((folder / "inline.dat").read_bytes())
    size = content.rindex(b"\x05bytes\x0b") + 7
    content[size : size + 8] = bytes(8)
    (folder / "killed.dat").write_bytes(content)
    whole, killed = (read_recording(folder / name, 0) for name in ("inline.dat", "killed.dat"))
    np.testing.assert_array_equal(killed.samples, whole.samples)
