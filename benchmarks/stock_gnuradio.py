"""The baselines made of stock GNU Radio blocks. GNU Radio's own Python runs this file.

It reads input.npz in the working folder, and writes a sample of its output and its best rate,
in samples a second, to output.npz. GNU Radio is free to use every core.
"""

import sys
import time

import numpy as np
from gnuradio import analog, blocks, digital, filter, gr

TIMED_SAMPLES = 4_000_000


def relay(graph, inputs, given, *, factored):
    """W y + F v as one matrix, or as u^H y and then [b F], where W = b u^H."""
    W, F = given["W"], given["an_weights"]
    if factored:
        left, gains, right = np.linalg.svd(W)
        inputs, W = matrix(graph, inputs, right[:1]), left[:, :1] * gains[0]
    noises = [analog.noise_source_c(analog.GR_GAUSSIAN, 1, seed + 1) for seed in range(F.shape[1])]
    return matrix(graph, inputs + noises, np.hstack([W, F]))


def matrix(graph, inputs, weights):
    block = blocks.multiply_matrix_cc(weights.tolist(), gr.TPP_DONT)
    for port, stream in enumerate(inputs):
        graph.connect(stream, (block, port))
    return [(block, port) for port in range(len(weights))]


def receiver(graph, inputs, given):
    qpsk = digital.constellation_qpsk().base()
    decoder = digital.constellation_decoder_cb(qpsk)
    graph.connect(
        inputs[0],
        filter.fir_filter_ccf(1, filter.firdes.root_raised_cosine(1, 4, 1, 0.35, 45)),
        digital.symbol_sync_cc(digital.TED_GARDNER, 4, 0.01, 1, 1, 1.5, 1, qpsk),
        digital.costas_loop_cc(0.02, 4),
        decoder,
    )
    return [decoder]


def run(build, given, *, timed):
    """A timed run repeats the input and keeps nothing; the other keeps the output of one pass."""
    graph, samples = gr.top_block(), given["samples"]
    inputs = []
    for column in samples.T:
        inputs.append(blocks.head(gr.sizeof_gr_complex, TIMED_SAMPLES))
        graph.connect(blocks.vector_source_c(column.tolist(), timed), inputs[-1])
    sinks = []
    for output in build(graph, inputs, given):
        keeping = blocks.vector_sink_b if build is receiver else blocks.vector_sink_c
        sinks.append(blocks.null_sink(1 if build is receiver else 8) if timed else keeping())
        graph.connect(output, sinks[-1])
    start_s = time.perf_counter()
    graph.run()
    rate = TIMED_SAMPLES / (time.perf_counter() - start_s)
    return rate if timed else np.array([sink.data() for sink in sinks]).T


CHAINS = {
    "matrix": lambda *arguments: relay(*arguments, factored=False),
    "factored": lambda *arguments: relay(*arguments, factored=True),
    "receiver": receiver,
}

if __name__ == "__main__":
    chain, given = CHAINS[sys.argv[1]], np.load("input.npz")
    rate = max(run(chain, given, timed=True) for _ in range(5))
    np.savez("output.npz", output=run(chain, given, timed=False), rate=rate)
