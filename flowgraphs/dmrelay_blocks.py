"""The blocks that dmrelay's flowgraphs add to GNU Radio, most of them wired from stock blocks.

GNU Radio's own Python runs this file, so it imports nothing of dmrelay.
"""

import cmath
import contextlib
import ctypes
import ctypes.util
import math
import os
import pathlib
import sys

import numpy as np
from gnuradio import blocks, gr

SAMPLE = gr.sizeof_gr_complex
BUFFER_ITEMS = 4096  # the default is sized in bytes, and holds too few wide vectors
# The bands in which a bench needs no licence, as docs/radios.md lists them.
FREE_BANDS_MHZ = ((433.05, 434.79), (863, 870), (902, 928), (2400, 2483.5), (5725, 5875))
HALF_WIDTH_SAMPLE_RATES = 1.35 / 4  # a roll-off of 0.35, at two samples a symbol


class Relay(gr.hier_block2):
    """W y + F v + sounding, from vectors [y v sounding] of 3 N samples to vectors of N.

    A message on the port `weights` replaces the N x 2N matrix [W F]. It starts as zero, or with
    the weights in `design`, a file that `dmrelay solve --out` wrote.
    """

    def __init__(self, elements, design=""):
        super().__init__("Relay", _port(3 * elements), _port(elements))
        parts = _roomy(blocks.vector_to_streams(SAMPLE * elements, 3))
        matrix = blocks.multiply_matrix_cc(_weights(elements, design), gr.TPP_DONT)
        add = _roomy(blocks.add_cc(elements))

        self.connect(self, parts)
        for part in (0, 1):
            for n, stream in enumerate(_split(self, (parts, part), elements)):
                self.connect(stream, (matrix, part * elements + n))
        self.connect(_join(self, [(matrix, n) for n in range(elements)]), add, self)
        self.connect((parts, 2), (add, 1))  # the tags go this way, so they come out once each

        self.message_port_register_hier_in("weights")
        self.msg_connect(self, "weights", matrix, "set_A")


class RelayInput(gr.sync_block):
    """From the source's symbols x to the vectors [y v 0] that `Relay` takes.

    y = gains x + noise is the first hop, which is computed. The artificial noise's draws v come
    from the operating system, because GNU Radio's own noise sources can be predicted.
    """

    def __init__(self, elements, gains, noise_dbm):
        super().__init__("Relay Input", [np.complex64], [(np.complex64, 3 * elements)])
        self.gains = np.array([complex(gain) for gain in gains.split(",")])
        if len(self.gains) != elements:
            _stop(f"source_gains has {len(self.gains)} values, and elements is {elements}.")
        self.noise_amplitude = 10 ** (noise_dbm / 20)

    def work(self, inputs, outputs):
        symbols, elements = inputs[0], len(self.gains)
        noise, draws = _secret_gaussian(2, len(symbols), elements)
        received = symbols[:, None] * self.gains + self.noise_amplitude * noise
        outputs[0][:] = np.hstack([received, draws, np.zeros_like(draws)])
        return len(symbols)


class EachElement(gr.hier_block2):
    """Puts the block `make_block(n)` in the path of each element n of a vector stream."""

    def __init__(self, elements, make_block):
        super().__init__("Each Element", _port(elements), _port(elements))
        self.chain = [make_block(n) for n in range(elements)]
        for stream, block in zip(_split(self, self, elements), self.chain, strict=True):
            self.connect(stream, block)
        self.connect(_join(self, self.chain), self)


class LineArray(gr.hier_block2):
    """h^H x: what a probe at an angle from the array's axis hears of the elements x."""

    def __init__(self, elements, spacing_wavelengths, path_gain_db, angle_deg):
        super().__init__("Line Array", _port(elements), _port(1))
        self.positions = [(n - (elements - 1) / 2) * spacing_wavelengths for n in range(elements)]
        self.amplitude = math.sqrt(10 ** (path_gain_db / 10) / elements)
        self.matrix = blocks.multiply_matrix_cc([self._gains(angle_deg)], gr.TPP_ALL_TO_ALL)
        for n, stream in enumerate(_split(self, self, elements)):
            self.connect(stream, (self.matrix, n))
        self.connect(self.matrix, self)

    def set_angle_deg(self, angle_deg):
        self.matrix.set_A([self._gains(angle_deg)])

    def _gains(self, angle_deg):
        wavenumber = 2 * math.pi * math.cos(math.radians(angle_deg))
        return [cmath.rect(self.amplitude, wavenumber * position) for position in self.positions]


class SentFile(gr.sync_block):
    """A file's bytes, once, and then random bytes that keep the stream going.

    Each repeat of the file would come with other artificial noise, which averages away.
    """

    def __init__(self, path):
        super().__init__("Sent File", None, [np.uint8])
        self.unsent = memoryview(pathlib.Path(path).read_bytes())

    def work(self, inputs, outputs):
        count = len(outputs[0])
        piece = self.unsent[:count].tobytes()
        self.unsent = self.unsent[count:]
        outputs[0][:] = np.frombuffer(piece + os.urandom(count - len(piece)), np.uint8)
        return count


class ReceivedFile(gr.sync_block):
    """Keeps as many bytes as the file `sent` has, writes them beside it, and counts the errors."""

    def __init__(self, sent):
        super().__init__("Received File", [np.uint8], None)
        self.sent = np.fromfile(sent, np.uint8)
        self.path = pathlib.Path(f"{sent}.received")
        self.received = bytearray()

    def work(self, inputs, outputs):
        missing = len(self.sent) - len(self.received)
        if missing:
            self.received += inputs[0][:missing].tobytes()
            if len(self.received) == len(self.sent):
                self.path.touch(0o600)  # it holds the file in the clear
                self.path.write_bytes(self.received)
                errors = np.unpackbits(self.sent ^ np.frombuffer(self.received, np.uint8)).sum()
                print(f"{self.path}: {errors} of {8 * len(self.sent)} bits are wrong.", flush=True)
        return len(inputs[0])


def required(value, parameter):
    """Stop the flowgraph before any radio is opened, unless `value` was given."""
    if not (value.strip() if isinstance(value, str) else value):
        flag = "--" + parameter.replace("_", "-")
        _stop(f"{parameter} is required. Set that parameter or {flag}.")
    return value


def prepare_radio(uri, frequency_hz, transmit, licensed=False, sample_rate_hz=0):
    """Set what gr-iio does not, before it opens the radio, and return `uri`.

    An AD936x calibrates its transmitter whenever gr-iio writes a rate or a bandwidth, which sends
    a tone near full power wherever the LO stands. So the LO moves first, and a radio that only
    listens does not calibrate. dmrelay leaves the LO powered down, which gr-iio never undoes.
    """
    if transmit and not licensed:
        _require_free_band(frequency_hz, sample_rate_hz)
    try:
        with _chip(uri) as write:
            write("ensm_mode", "alert")
            write("calib_mode", "manual_tx_quad")
            write("frequency", int(frequency_hz), "altvoltage1")
            write("powerdown", int(not transmit), "altvoltage1")
            write("powerdown", 0, "altvoltage0")
            if transmit:
                write("hardwaregain", -89.75, "voltage0")
                write("hardwaregain", -89.75, "voltage1")
                write("calib_mode", "auto")
            write("ensm_mode", "fdd")
    except OSError as error:
        _stop(f"the radio at {uri}: {error}", code=3)
    return uri


def resume_calibration(uri):
    """Undo `prepare_radio`'s hold on a radio that listens. USB allows no second connection."""
    with contextlib.suppress(OSError), _chip(uri) as write:
        write("calib_mode", "auto")


@contextlib.contextmanager
def _chip(uri):
    """A function that writes an attribute of the AD936x, through the libiio that gr-iio uses."""
    iio = ctypes.CDLL(ctypes.util.find_library("iio") or ctypes.util.find_library("libiio"))

    def find(function, *arguments, missing):
        function.restype = ctypes.c_void_p
        found = function(*arguments)
        if not found:
            raise OSError(missing)
        return ctypes.c_void_p(found)

    def write(name, value, channel=None):
        owner, function = chip, iio.iio_device_attr_write
        if channel:
            lacking = f"it has no output {channel}. An ADALM-PLUTO that sends needs 2r2t mode."
            owner = find(iio.iio_device_find_channel, chip, channel.encode(), True, missing=lacking)
            function = iio.iio_channel_attr_write
        if function(owner, name.encode(), str(value).encode()) < 0:
            raise OSError(f"it refuses {name} = {value}. Check frequency_hz, or restart it.")

    unreachable = "cannot connect. Check its uri, power and cable."
    context = find(iio.iio_create_context_from_uri, uri.encode(), missing=unreachable)
    try:
        chip = find(iio.iio_context_find_device, context, b"ad9361-phy", missing="no AD936x.")
        yield write
    finally:
        iio.iio_context_destroy(context)


def _require_free_band(frequency_hz, sample_rate_hz):
    low_mhz = (frequency_hz - HALF_WIDTH_SAMPLE_RATES * sample_rate_hz) / 1e6
    high_mhz = (frequency_hz + HALF_WIDTH_SAMPLE_RATES * sample_rate_hz) / 1e6
    if not any(first <= low_mhz and high_mhz <= last for first, last in FREE_BANDS_MHZ):
        _stop(
            f"the signal would fill {low_mhz:.2f} to {high_mhz:.2f} MHz, which is not within a "
            "licence-free band. With a licence, a cable or a shielded chamber, set licensed to 1."
        )


def _stop(problem, code=2):
    print(f"error: {problem}", file=sys.stderr)
    sys.exit(code)


def _weights(elements, design):
    """[W F], with F widened to N columns."""
    weights = np.zeros((elements, 2 * elements), complex)
    if design:
        try:
            with np.load(design) as stored:
                found = np.hstack([stored["W"], stored["an_weights"]])
        except (OSError, KeyError, TypeError, ValueError):
            _stop(f"{design}: cannot read a design. Write one with: dmrelay solve --out design.npz")
        if len(found) != elements:
            _stop(f"{design}: it is for {len(found)} elements, and elements is {elements}.")
        weights[:, : found.shape[1]] = found
    return weights.tolist()


def _secret_gaussian(*shape):
    """CN(0, 1), by the Box-Muller transform."""
    words = np.frombuffer(os.urandom(8 * math.prod(shape)), np.uint32).reshape(2, *shape)
    power, cycles = (words + 0.5) / 2**32
    return np.sqrt(-np.log(power)) * np.exp(2j * np.pi * cycles)


def _port(vlen):
    return gr.io_signature(1, 1, SAMPLE * vlen)


def _roomy(block):
    block.set_min_output_buffer(BUFFER_ITEMS)
    return block


def _split(graph, vectors, elements):
    split = blocks.vector_to_streams(SAMPLE, elements)
    graph.connect(vectors, split)
    return [(split, n) for n in range(elements)]


def _join(graph, streams):
    join = _roomy(blocks.streams_to_vector(SAMPLE, len(streams)))
    for n, stream in enumerate(streams):
        graph.connect(stream, (join, n))
    return join
