"""The blocks that dmrelay's flowgraphs add to GNU Radio, each wired from stock C++ blocks.

GNU Radio's own Python runs this file, so it imports only gnuradio and the standard library.
"""

import cmath
import math
import sys

from gnuradio import blocks, gr

SAMPLE = gr.sizeof_gr_complex
BUFFER_ITEMS = 4096  # the default is sized in bytes, and holds too few wide vectors


class Relay(gr.hier_block2):
    """W y + F v + sounding, from vectors [y v sounding] of 3 N samples to vectors of N.

    A message on the port `weights` replaces the N x 2N matrix [W F], which starts as zero.
    """

    def __init__(self, elements):
        super().__init__("Relay", _port(3 * elements), _port(elements))
        parts = _roomy(blocks.vector_to_streams(SAMPLE * elements, 3))
        matrix = blocks.multiply_matrix_cc([[0j] * 2 * elements] * elements, gr.TPP_DONT)
        add = _roomy(blocks.add_cc(elements))

        self.connect(self, parts)
        for part in (0, 1):
            for n, stream in enumerate(_split(self, (parts, part), elements)):
                self.connect(stream, (matrix, part * elements + n))
        self.connect(_join(self, [(matrix, n) for n in range(elements)]), add, self)
        self.connect((parts, 2), (add, 1))  # the tags go this way, so they come out once each

        self.message_port_register_hier_in("weights")
        self.msg_connect(self, "weights", matrix, "set_A")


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


def required(value, parameter):
    """Stop the flowgraph before any radio is opened, unless `value` was given."""
    if not (value.strip() if isinstance(value, str) else value):
        flag = "--" + parameter.replace("_", "-")
        print(f"error: {parameter} is required. Set that parameter or {flag}.", file=sys.stderr)
        sys.exit(2)
    return value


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
