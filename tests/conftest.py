"""Fixtures for the tests of sockets and flowgraphs."""

from functools import cache

import pytest

from dmrelay._relay.stream.flowgraphs import packaged_folder
from dmrelay._relay.stream.gnuradio import compile_flowgraph
from dmrelay._relay.stream.sockets import open_network
from tests.relay.stream.support import edited_relay, paper_design


@pytest.fixture
def network():
    with open_network() as network:
        yield network


@pytest.fixture(scope="session")
def design_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("design") / "design.npz"
    paper_design().save(path)
    return path


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    """The script of one of dmrelay's flowgraphs, by name."""
    return cache(
        lambda name: compile_flowgraph(
            packaged_folder() / f"{name}.grc", tmp_path_factory.mktemp(name)
        )
    )


@pytest.fixture(scope="session")
def relay_with(tmp_path_factory):
    """The script of relay.grc with its user's block turned on, and set to this expression."""
    grc = edited_relay(tmp_path_factory.mktemp("edited"), ("state: bypassed", "state: enabled"))
    script = compile_flowgraph(grc, tmp_path_factory.mktemp("relay")).read_text()
    example = "filter.fir_filter_ccf(1, [0.02, 0.96, 0.02])"
    assert example in script

    def write(block):
        path = tmp_path_factory.mktemp("relay") / "relay.py"
        path.write_text(script.replace(example, block))
        return path

    return write
