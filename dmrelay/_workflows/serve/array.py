"""An array behind two sockets: N channels go in, and one channel for each probe comes out."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NoReturn

import numpy as np
import zmq

from dmrelay._bench.simulated import SimulatedProbe, amplified
from dmrelay._errors import DeviceError, InputError
from dmrelay._model.draws import ChannelDraw
from dmrelay._model.model import Model
from dmrelay._phy.linear import product
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._relay.stream.loop import FIRST_TAG, STALL_S
from dmrelay._relay.stream.sockets import MAX_MESSAGE_BYTES, Sink, Source, can_send, open_network
from dmrelay._relay.stream.wire import Block, Tag
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._units import Samples
from dmrelay._workflows.measuring.benches import open_bench
from dmrelay._workflows.serve.bursts import Bursts
from dmrelay._workflows.serve.endpoints import DEFAULT

_log = logging.getLogger(__name__)

MAX_PROBES = 1024

SecondHop = Callable[[Samples], Samples]
"""From the elements' samples, shape (count, N), to the probes', shape (count, probes)."""


class ArrayServer:
    """Answers each message of element samples with one of probe samples, and the same tags.

    `open_array` makes one.

    Attributes:
        input_address: Where the elements' samples go in.
        output_address: Where the probes' samples come out.

    >>> import zmq
    >>> free = dict.fromkeys(["input_address", "output_address"], "tcp://127.0.0.1:*")
    >>> with (
    ...     dmrelay.open_array(dmrelay.load_scenario(), pass_tags=False, **free) as array,
    ...     zmq.Context() as context,
    ...     context.socket(zmq.PUSH) as elements,
    ...     context.socket(zmq.PULL) as probe,
    ... ):
    ...     _ = elements.connect(array.input_address), probe.connect(array.output_address)
    ...     elements.send(np.ones((100, 6), np.complex64))
    ...     array.step()
    ...     np.frombuffer(probe.recv(), np.complex64).shape
    (100,)
    """

    def __init__(self, second_hop: SecondHop, probes: int, source: Source, sink: Sink) -> None:
        self.input_address = source.address
        self.output_address = sink.address
        self._second_hop = second_hop
        self._probes = probes
        self._source = source
        self._sink = sink
        self._frame: int | None = None
        self._unsent_tags: list[Tag] = []

    def run(self) -> NoReturn:
        """Answer until interrupted. A gap or a malformed message raises DeviceError."""
        while True:
            self.step()

    def step(self) -> None:
        """Wait for one message and answer it."""
        block = self._source.receive()
        self._check_frame_numbers(block)
        heard = self._hear(block.samples)
        self._unsent_tags += block.tags
        if not len(heard):  # a probe's clock can hold a short message back whole
            return
        tags = (replace(tag, index=min(tag.index, len(heard) - 1)) for tag in self._unsent_tags)
        if not can_send(self._sink.socket, STALL_S):
            _log.warning("%s: nothing reads the probes, so the input waits.", self.output_address)
        self._sink.send(Block(heard, tuple(tags)))
        self._unsent_tags = []

    def _hear(self, samples: Samples) -> Samples:
        if len(samples) * self._probes * samples.itemsize >= MAX_MESSAGE_BYTES:
            raise DeviceError(
                f"{self.input_address}: the answer to {len(samples)} items would exceed "
                f"{MAX_MESSAGE_BYTES >> 20} MiB. Send shorter messages."
            )
        samples = samples.copy()  # aligned, as BLAS needs
        if not np.isfinite(samples).all():
            raise DeviceError(
                f"{self.input_address}: malformed message: a sample is not finite. "
                "Send little-endian complex64."
            )
        return self._second_hop(samples)

    def _check_frame_numbers(self, block: Block) -> None:
        """GNU Radio renumbers offsets, so only these show what was lost before a flowgraph."""
        for tag in block.tags:
            if tag.key == FIRST_TAG and isinstance(tag.value, int):
                if self._frame is not None and tag.value > self._frame + 1:
                    raise DeviceError(
                        f"{self.input_address}: gap in the stream: frame {tag.value} came after "
                        f"frame {self._frame}. Use PUSH and PULL throughout, as PUB drops messages."
                    )
                self._frame = tag.value


@contextmanager
def open_array(
    scenario: Scenario | str | os.PathLike[str],
    angles_deg: Sequence[float] | None = None,
    *,
    input_address: str = DEFAULT.elements,
    output_address: str = DEFAULT.probe,
    connect: bool = False,
    pass_tags: bool = True,
    samples_per_symbol: int = 2,
    seed: int = 0,
    bench: str | os.PathLike[str] | None = None,
) -> Iterator[ArrayServer]:
    """Put a simulated array, or calibrated radios, between a PULL and a PUSH socket.

    Samples are complex64 in sqrt(mW). The probes stand at the receiver's distance. Each takes all
    of the power at its antenna, whatever `harvester.split` is.

    Args:
        scenario: The array, the path loss and the noise. A simulation also takes its impairments.
        angles_deg: One probe stands at each. By default there is one, at the receiver's angle.
        input_address: The socket that takes the elements' samples.
        output_address: The socket that gives the probes' samples. It binds.
        connect: Connect the input to a sender that has bound it. Otherwise the input binds.
        pass_tags: Whether messages have GNU Radio's tag header, on both sockets.
        samples_per_symbol: The noise in each sample is this many times the scenario's.
        seed: Fixes the noise, and the errors of simulated elements.
        bench: A bench file. Its radios are calibrated, and then transmit each message as a burst.

    Yields:
        The server, which answers nothing until you call its `run` or `step`.

    >>> free = dict.fromkeys(["input_address", "output_address"], "tcp://127.0.0.1:*")
    >>> with dmrelay.open_array(dmrelay.load_scenario(), [60, 90], **free) as array:
    ...     array.input_address.startswith("tcp://127.0.0.1:")  # array.run() would now serve
    True
    """
    scenario = as_scenario(scenario)
    places = probe_places(scenario, angles_deg)
    if not 1 <= len(places) <= MAX_PROBES:
        raise InputError(f"{len(places)} angles. Give 1 to {MAX_PROBES}, one for each probe.")
    if not 1 <= samples_per_symbol <= 1024:
        raise InputError(f"{samples_per_symbol} samples a symbol. Give 1 to 1024.")
    with open_network() as network, ExitStack() as radios:
        attach = network.connect if connect else network.bind
        pull = attach(zmq.PULL, input_address)
        source = Source(
            pull, scenario.array.elements, pass_tags=pass_tags, idle=network.check_kinds
        )
        sink = Sink(
            network.bind(zmq.PUSH, output_address), pass_tags=pass_tags, idle=network.check_kinds
        )
        if bench is None:
            second_hop = _simulated(scenario, places, samples_per_symbol, seed)
        else:
            opened = _on_radios(bench, scenario, places, samples_per_symbol, seed)
            second_hop = radios.enter_context(opened)
        yield ArrayServer(second_hop, len(places), source, sink)


def _simulated(
    scenario: Scenario, places: Sequence[Place], samples_per_symbol: int, seed: int
) -> SecondHop:
    gains = ChannelDraw(scenario, seed).gains(Places.of(places))
    probes = [
        SimulatedProbe(scenario, samples_per_symbol, Keystream.seeded(seed, "probe", number))
        for number in range(len(places))
    ]

    def second_hop(samples: Samples) -> Samples:
        fields = product(amplified(scenario, samples), gains).T
        pairs = zip(probes, np.ascontiguousarray(fields), strict=True)
        return np.column_stack([probe.sample(field) for probe, field in pairs])

    return second_hop


@contextmanager
def _on_radios(
    path: str | os.PathLike[str],
    scenario: Scenario,
    places: Sequence[Place],
    samples_per_symbol: int,
    seed: int,
) -> Iterator[SecondHop]:
    # The client's weights are unknown, so the link budget is made for equal power on each element.
    even = np.eye(scenario.array.elements, dtype=complex) * sounding_share_mw(scenario) ** 0.5
    noise = Keystream.seeded(seed, "probes")
    with open_bench(path, Model(scenario, 0 * even, even), places) as bench:
        step = bench.facts.probes
        stops = [
            Bursts(bench, scenario, places[first : first + step], noise, samples_per_symbol)
            for first in range(0, len(places), step)
        ]
        if len(stops) > 1:
            _log.warning("%s: the probe moves, so each message is sent %d times.", path, len(stops))
        yield lambda samples: np.hstack([carry(samples) for carry in stops])


def probe_places(scenario: Scenario, angles_deg: Sequence[float] | None) -> list[Place]:
    """Places at these angles and the receiver's distance, or with none the receiver's own."""
    receiver = scenario.receiver.place
    if angles_deg is None:
        return [receiver]
    if scenario.site and scenario.site.table:
        raise InputError(
            f"{scenario.origin}: site.table has places, and no channel for each angle. Leave the "
            "angles out, which puts the probe at the receiver."
        )
    for angle_deg in angles_deg:
        if not -360 <= angle_deg <= 360:
            raise InputError(f"angle {angle_deg:g}: out of range. Give -360 to 360 degrees.")
    if scenario.array.response:
        scenario.array.response.check_covers(np.array(angles_deg))
    places = Places.on_arc(angles_deg, receiver.distance_m)
    if scenario.site and not scenario.site.holds(places):
        raise InputError(
            f"{scenario.origin}: at the receiver's distance, a probe at one of these angles would "
            "stand outside the room. Choose other angles."
        )
    return list(places)
