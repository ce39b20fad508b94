"""The flowgraphs, on real GNU Radio."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
import zmq

from dmrelay import load_scenario
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.stream.engine import open_engine
from dmrelay._relay.stream.flowgraphs import packaged_folder
from dmrelay._relay.stream.gnuradio import run_python
from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, Sink, Source, can_send
from dmrelay._relay.stream.wire import Block, Tag
from tests.relay.stream.support import (
    PATIENCE_S,
    paper_design,
    random_frame,
    random_weights,
    relative_error,
    wait_until,
)
from tests.support import dmrelay, measure

needs_gnuradio = pytest.mark.needs("grcc")

# Each direction is checked on its own, as an echo would hide a mistake made in both.
PEER = """
import sys, time, numpy, pmt
from gnuradio import blocks, gr, zeromq
graph, tags = gr.top_block(), sys.argv[2] == "True"
stamp = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.25))
tag = gr.tag_utils.python_to_tag((1234, pmt.intern("rx_time"), stamp, pmt.intern("radio")))
source = blocks.vector_source_c(numpy.load("samples.npy").ravel(), False, 3, [tag])
out = zeromq.push_sink(8, 3, "tcp://127.0.0.1:*", 100, tags)
sink = blocks.vector_sink_c(3)
graph.connect(source, out)
graph.connect(zeromq.pull_source(8, 3, sys.argv[1], 100, tags), sink)
graph.start()
print(out.last_endpoint())
while len(sink.data()) < 15000:
    time.sleep(0.05)
numpy.save("heard.npy", numpy.array(sink.data(), numpy.complex64))
print([(t.offset, *map(pmt.to_python, (t.key, t.value, t.srcid))) for t in sink.tags()], "done")
input()
"""


@needs_gnuradio
@pytest.mark.parametrize("pass_tags", [True, False])
def test_samples_and_tags_cross_both_ways_exactly(network, tmp_path, pass_tags):
    samples = Keystream.seeded(0).gaussian(5000, 3)
    np.save(tmp_path / "samples.npy", samples)
    sink = Sink(network.bind(zmq.PUSH, ANY_LOOPBACK_PORT), pass_tags=pass_tags)
    with run_python("-c", PEER, sink.address, str(pass_tags), folder=tmp_path) as peer:
        address = wait_until(lambda: re.search(r"(tcp:\S+)\n", peer.output()))[1]
        source = Source(network.connect(zmq.PULL, address), 3, pass_tags=pass_tags)
        heard, tags = samples[:0], []
        while len(heard) < len(samples):
            assert source.socket.poll(1000 * PATIENCE_S)
            block = source.receive()
            tags += [replace(tag, index=len(heard) + tag.index) for tag in block.tags]
            heard = np.vstack([heard, block.samples])
        assert heard.tobytes() == samples.tobytes()
        assert tags == [Tag(1234, "rx_time", [5, 0.25])] * pass_tags

        assert can_send(sink.socket, PATIENCE_S)
        sink.send(Block(samples[:3000], (Tag(0, "frame", 7),)))
        sink.send(Block(samples[3000:], tuple(tags)))
        wait_until(lambda: "done" in peer.output())
        sent = [(0, "frame", 7, False), (4234, "rx_time", (5, 0.25), "radio")]
        assert f"{sent * pass_tags} done" in peer.output()
    assert np.load(tmp_path / "heard.npy").tobytes() == samples.tobytes()


@needs_gnuradio
@pytest.mark.parametrize("elements", [2, 6, 16])
def test_the_relays_agree_from_the_first_sample_after_each_swap(elements, compiled, caplog):
    layout = FrameFormat(elements, slots=20)
    relay = compiled("relay")
    with open_engine("gnuradio", layout, *random_weights(elements), flowgraph=relay) as engine:
        for seed in range(5):
            frame, weights = random_frame(layout, seed), random_weights(elements, seed)
            if seed:
                engine.set_weights(*weights)
            assert relative_error(engine.forward(frame), frame, weights) < 1e-5
    assert not caplog.records


@needs_gnuradio
@pytest.mark.parametrize("name", ["bench-2", "paper-ber", "elements-16"])
def test_the_sweep_agrees_with_the_model_and_counts_what_numpy_counts(name, compiled, tmp_path):
    scenario = load_scenario(name).with_values({"eavesdropper.max_error_deg": 0})
    size = {"angles_deg": "0:180:15", "bits": 50_000}
    relay = {"engine": "gnuradio", "flowgraph": compiled("relay")}
    theirs = measure(tmp_path / "gnuradio", scenario, **size, **relay)
    ours = measure(tmp_path / "numpy", scenario, theirs.design, **size)
    assert theirs.verdict.agrees, theirs.verdict.reasons
    assert [point.bits for point in theirs.points] == [50_000] * 13
    # Rounding can tip a decision that lies on the boundary.
    assert all(
        abs(a.errors - b.errors) <= 3 for a, b in zip(theirs.points, ours.points, strict=True)
    )


@needs_gnuradio
@pytest.mark.parametrize(
    ("block", "agrees"),
    [
        ("blocks.delay(8, 5001)", True),
        ("filter.fft_filter_ccf(1, filter.firdes.low_pass(1, 1, 0.42, 0.002))", True),
        ("filter.fft_filter_ccf(1, [0.0] * 2500 + [1.0])", True),
        ("blocks.rotator_cc(0.05)", True),
        ("blocks.delay(8, int(n == 2))", False),
        ("filter.fir_filter_ccf(1, [0.3, 0.4, 0.3])", False),
    ],
)
def test_a_users_blocks_still_give_a_verdict(block, agrees, relay_with, tmp_path):
    relay = {"engine": "gnuradio", "flowgraph": relay_with(block)}
    scenario = load_scenario().with_values({"eavesdropper": [], "harvester": None})
    size = {"angles_deg": "60,90,110", "bits": 150_000}
    run = measure(tmp_path, scenario, paper_design(), **size, **relay)
    assert run.verdict.agrees == agrees, run.verdict.reasons
    assert [point.bits for point in run.points] == [150_000] * 3


@needs_gnuradio
@pytest.mark.parametrize("name", sorted(path.stem for path in packaged_folder().glob("*.grc")))
def test_every_flowgraph_compiles(name, compiled):
    assert compiled(name).name == f"{name}.py"


def test_the_copies_are_whole_and_a_changed_one_is_kept(tmp_path):
    out = tmp_path / "my graphs"
    result = dmrelay("flowgraphs", "--out", out)
    assert result.returncode == 0
    opening = next(line for line in result.stdout.splitlines() if "gnuradio-companion" in line)
    assert shlex.split(opening)[::2] == [f"GRC_BLOCKS_PATH={out}/blocks", f"{out}/relay.grc"]
    for path in packaged_folder().rglob("*.*"):
        if "__pycache__" not in path.parts:
            assert (out / path.relative_to(packaged_folder())).read_bytes() == path.read_bytes()

    (out / "relay.grc").write_text("mine")
    result = dmrelay("flowgraphs", "--out", out)
    assert (result.returncode, (out / "relay.grc").read_text()) == (2, "mine")
    assert "--overwrite" in result.stderr


@needs_gnuradio
def test_with_no_relay_both_engines_count_alike(compiled, tmp_path):
    settings = {"angles_deg": "80,90", "bits": 20_000}
    scenario = load_scenario("no-relay")
    ours = measure(tmp_path / "numpy", scenario, **settings)
    theirs = measure(
        tmp_path / "gnuradio", scenario, engine="gnuradio", flowgraph=compiled("relay"), **settings
    )
    assert theirs.verdict.agrees
    assert theirs.columns()["sinr_db"] == pytest.approx(ours.columns()["sinr_db"], abs=0.01)
