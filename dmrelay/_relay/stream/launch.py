"""The GNU Radio engine: compile a relay flowgraph, start it, watch it and name its faults."""

import re
import signal
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dmrelay._errors import DeviceError, InputError
from dmrelay._phy.frame import FrameFormat
from dmrelay._relay.stream import gnuradio
from dmrelay._relay.stream.child import Child
from dmrelay._relay.stream.flowgraphs import packaged_folder
from dmrelay._relay.stream.remote import RemoteRelay
from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, TICK_S, open_network

_PARAMETERS = ("elements", "input_address", "weights_address", "output_address")
_START_S = 15.0
_PASS_TAGS = "Turn on Pass Tags (pass_tags) in the flowgraph's ZMQ PULL Source."


@contextmanager
def launch_relay(layout: FrameFormat, flowgraph: Path | None) -> Iterator[RemoteRelay]:
    """Run a .grc file, or the script made from one. By default, dmrelay's own relay.grc."""
    flowgraph = flowgraph or packaged_folder() / "relay.grc"
    if not flowgraph.is_file():
        raise InputError(f"{flowgraph}: no such file. `dmrelay flowgraphs` writes one to change.")
    with ExitStack() as stack:
        script = flowgraph.absolute()
        if flowgraph.suffix.lower() != ".py":
            build = stack.enter_context(tempfile.TemporaryDirectory(prefix="dmrelay-"))
            script = gnuradio.compile_flowgraph(flowgraph, Path(build))
        addresses = ANY_LOOPBACK_PORT, ANY_LOOPBACK_PORT, _free_address()
        network = stack.enter_context(open_network())
        relay = RemoteRelay(network, layout, addresses)
        values = zip(_PARAMETERS, (layout.elements, *relay.addresses), strict=True)
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in values]
        child = stack.enter_context(gnuradio.run_python(script, *flags, folder=flowgraph.parent))
        relay.check_alive = lambda: _check(child, flowgraph, layout.elements)
        _await_connection(relay, flowgraph)
        yield relay


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def _await_connection(relay: RemoteRelay, flowgraph: Path) -> None:
    for _ in range(round(_START_S / TICK_S)):
        if relay.connected(TICK_S):
            return
        relay.check_peer()
    raise DeviceError(
        f"{flowgraph}: stalled at the start: it did not connect in {_START_S:g} s. "
        "Its ZMQ PULL Source must connect to the parameter input_address."
    )


def _check(child: Child, flowgraph: Path, elements: int) -> None:
    """Raise if the flowgraph has ended, or if a block's thread has died and left it running."""
    code = child.process.poll()
    output = child.output()
    if code is None and "thread_body_wrapper" not in output:
        return
    gnuradio.check_imported(output)
    if "unrecognized arguments" in output:
        raise InputError(
            f"{flowgraph}: a parameter is missing. Give it Parameter blocks named "
            f"{', '.join(_PARAMETERS)}, as relay.grc has.{gnuradio.last_lines(output, 1)}"
        )
    raise DeviceError(f"{flowgraph}: {_cause(code, output, elements)}{gnuradio.last_lines(output)}")


def _cause(code: int | None, output: str, elements: int) -> str:
    vlen_remedy = f"The relay takes vectors of {3 * elements} and gives vectors of {elements}."
    if code is not None and code < 0:
        name = signal.strsignal(-code)
        return f"the flowgraph was killed by signal {-code} ({name}). Start the run again."
    size = re.search(r"need a multiple of (\d+) bytes", output)
    if size:
        vlen = int(size[1]) / 8
        if vlen == 3 * elements:
            return f"it took the tag header for samples. {_PASS_TAGS}"
        return f"its ZMQ PULL Source has a vector length (vlen) of {vlen:g}. {vlen_remedy}"
    if "itemsize mismatch" in output:
        return f"two blocks differ in vector length (vlen). {vlen_remedy}"
    if "Address already in use" in output:
        return "a port that it binds is in use. Stop the program that holds it, or choose another."
    if code is None:
        return "one of its blocks failed. Correct it, or try it in the editor."
    return f"the flowgraph stopped with exit code {code}. Try it in the editor."
