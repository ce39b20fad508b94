"""Whatever goes wrong with a flowgraph is named, and leaves no process behind."""

import os
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import pytest

from dmrelay import DeviceError, InputError, doctor
from dmrelay._phy.frame import FrameFormat
from dmrelay._relay.stream.engine import open_engine
from dmrelay._relay.stream.gnuradio import PYTHON_VARIABLE, find_python
from tests.relay.stream.support import (
    edited_relay,
    gnuradio_prints,
    random_weights,
    started,
    wait_until,
)

needs_gnuradio = pytest.mark.needs("grcc")


@pytest.fixture
def edited_script(compiled, tmp_path):
    """The script of relay.grc with one change, which is quicker than compiling it again."""

    def edit(old, new):
        text = compiled("relay").read_text()
        assert old in text
        (tmp_path / "relay.py").write_text(text.replace(old, new))
        return tmp_path / "relay.py"

    return edit


def own_children():
    return {pid for task in Path("/proc/self/task").iterdir() for pid in _children_of(task)}


def _children_of(task):
    try:
        return (task / "children").read_text().split()
    except OSError:  # the thread has ended
        return []


def refusal(flowgraph, error=DeviceError):
    before = own_children()
    with (
        pytest.raises(error) as caught,
        open_engine("gnuradio", FrameFormat(6), *random_weights(6), flowgraph=flowgraph),
    ):
        pass
    assert own_children() <= before
    return str(caught.value)


@needs_gnuradio
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("input_address, 100, True", "input_address, 100, False", "Turn on Pass Tags (pass_tags)"),
        ("output_address, 100, True", "output_address, 100, False", "the sender's Pass Tags"),
        ("zeromq.push_sink", "zeromq.pub_sink", "PUB Sink. Use a ZMQ PUSH Sink"),
    ],
)
def test_a_miswired_flowgraph_is_named(old, new, cause, edited_script):
    assert cause in refusal(edited_script(old, new))


@needs_gnuradio
def test_blocks_of_different_vector_lengths_are_named_when_they_are_compiled(tmp_path):
    assert "vector length (vlen)" in refusal(
        edited_relay(tmp_path, ("vlen: elements", "vlen: '5'"))
    )


@needs_gnuradio
def test_a_relay_that_takes_no_weights_is_named(edited_script, monkeypatch):
    monkeypatch.setattr("dmrelay._relay.stream.remote.STALL_S", 0.3)
    deaf = edited_script("msg_source(weights_address", "msg_source('inproc://nowhere'")
    assert "did not take the weights" in refusal(deaf)


@needs_gnuradio
@pytest.mark.parametrize("elements", [2, 5, 12])
def test_a_flowgraph_fixed_to_other_elements_is_named(elements, edited_script):
    script = edited_script("elements=options.elements", f"elements={elements}")
    assert "vector length" in refusal(script)


@needs_gnuradio
def test_a_port_in_use_is_named(edited_script):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"'tcp://127.0.0.1:{taken.getsockname()[1]}', 100"
        assert "in use" in refusal(edited_script("output_address, 100", address))


@needs_gnuradio
def test_a_flowgraph_that_mutes_lags_or_decimates_is_named(relay_with):
    muted = relay_with("blocks.multiply_const_cc(0)")
    assert "did not come through" in refusal(muted)
    late = relay_with("filter.fft_filter_ccf(1, [0.0] * 8500 + [1.0])")
    assert "more than 8192 samples" in refusal(late)
    halved = relay_with("filter.fir_filter_ccf(2, [1.0])")
    assert "changes the rate" in refusal(halved)


@needs_gnuradio
def test_a_file_that_is_no_relay_is_bad_input(compiled, tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.grc", InputError)
    unknown = edited_relay(tmp_path, ("id: dmrelay_relay", "id: not_installed"))
    assert "GRC_BLOCKS_PATH" in refusal(unknown, InputError)
    assert "a parameter is missing" in refusal(compiled("iio_probe"), InputError)


def endless_sweep(design_file, folder, *options, **popen_options):
    sweep = "sweep", "--engine", "gnuradio", "--design", design_file, "--out", folder / "run"
    angles = "--angles", "0:180:0.1", "--bits", 220_000  # two frames, so the relay is never idle
    return started(*sweep, *angles, *options, cwd=folder, **popen_options)


@needs_gnuradio
@pytest.mark.parametrize(
    ("victim", "stop", "code", "cause"),
    [
        ("flowgraph", signal.SIGKILL, 3, "killed by signal 9"),
        ("flowgraph", signal.SIGSTOP, 3, "stalled"),
        ("dmrelay", signal.SIGTERM, 130, "--resume"),
        ("dmrelay", signal.SIGKILL, -9, ""),
    ],
)
def test_no_process_outlives_a_sweep(victim, stop, code, cause, design_file, compiled, tmp_path):
    with endless_sweep(design_file, tmp_path, "--flowgraph", compiled("relay")) as sweep:
        wait_until((tmp_path / "run/points/0000.json").exists)
        [flowgraph] = [pid for pid, line in sweep.family().items() if "--elements=6" in line]
        os.kill(flowgraph if victim == "flowgraph" else sweep.process.pid, stop)
        assert sweep.finish() == code, sweep.output
        assert cause in sweep.output
        assert "Traceback" not in sweep.output
        wait_until(lambda: not sweep.family())


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"PATH": "", PYTHON_VARIABLE: ""}, "grcc is not on the PATH"),
        ({PYTHON_VARIABLE: sys.executable}, "cannot import it"),
    ],
)
def test_a_missing_gnuradio_is_named(variables, cause, design_file, tmp_path):
    with endless_sweep(design_file, tmp_path, env=os.environ | variables) as sweep:
        assert sweep.finish() == 3
        assert "GNU Radio was not found" in sweep.output
        assert cause in sweep.output
        wait_until(lambda: not sweep.family())


@needs_gnuradio
def test_numpy_2_in_gnuradios_python_is_named(tmp_path, monkeypatch):
    versions = gnuradio_prints(
        "import sys, numpy; print(sys.version, numpy.__version__)", folder=tmp_path
    )
    if not (versions.startswith(sys.version[:4]) and versions.split()[-1].startswith("1.")):
        pytest.skip("this GNU Radio takes NumPy 2, or its Python cannot load ours")
    for package in Path(np.__file__).parents[1].glob("numpy*"):
        (tmp_path / package.name).symlink_to(package)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "finds NumPy 2" in refusal(None)
    [check] = [check for check in doctor() if check.subject == "GNU Radio"]
    assert '"numpy<2"' in check.detail


@pytest.mark.parametrize("line", ["#!{}/python3.99", "#! /usr/bin/env python3.99"])
def test_the_interpreter_is_read_from_grcc(line, tmp_path, monkeypatch):
    for name in ("grcc", "python3.99"):
        (tmp_path / name).write_text(line.format(tmp_path) + "\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv(PYTHON_VARIABLE, raising=False)
    assert find_python() == str(tmp_path / "python3.99")
