"""A relay in another process, such as relay.grc: its three sockets, and proof of its weights.

GNU Radio does not acknowledge a new matrix, and a user's blocks may filter what comes out. So
test frames watch the relay fall silent under zero weights, then speak again under the new ones.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import zmq

from dmrelay._errors import DeviceError
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import RelayInput
from dmrelay._relay.stream import pmt
from dmrelay._relay.stream.loop import STALL_S, Loop
from dmrelay._relay.stream.sockets import TICK_S, Network, Sink, Source, address_of, can_send
from dmrelay._units import ComplexArray, FloatArray, Samples, to_db

_log = logging.getLogger(__name__)

_BURST_SAMPLES = 512
_SEGMENT_SAMPLES = 2048  # what follows its burst lets a filter ring out
_LONGEST_FILTER_DELAY_SAMPLES = 8192
_BURST_MW = 100.0


@dataclass(frozen=True)
class _Trial:
    """The output's mean power in each segment of a test frame."""

    floor: float
    """Nothing goes in."""
    response: float
    """y and v go in."""
    residual: float
    """So does -(W y + F v), as the sounding. A true relay gives nothing, whatever follows it."""
    reference: float
    """The sounding alone goes in."""

    @property
    def responds(self) -> bool:
        return self.exceeds_floor(self.response, 1e-6)

    def exceeds_floor(self, power: float, share_of_reference: float) -> bool:
        return power > 2 * self.floor + share_of_reference * self.reference


class RemoteRelay:
    """An `Engine` that binds the relay's input and weights, and connects to its output."""

    def __init__(
        self, network: Network, layout: FrameFormat, addresses: tuple[str, str, str]
    ) -> None:
        self._layout = layout
        self._sink = Sink(network.bind(zmq.PUSH, addresses[0]))
        self.peers = network.peers[self._sink.socket]
        self._weights = network.bind(zmq.PUSH, addresses[1])
        self._source = Source(network.connect(zmq.PULL, addresses[2]), layout.elements)
        self.addresses = self._sink.address, address_of(self._weights), self._source.address
        self._network = network
        self.check_alive: Callable[[], None] = lambda: None
        """Called while the relay is quiet. It may raise an error that names the cause."""
        self._loop = Loop(self._sink, self._source, self.check_peer)
        self._delay_samples = 0

    def check_peer(self) -> None:
        self._network.check_kinds()
        self.check_alive()

    def connected(self, wait_s: float = 0.0) -> bool:
        """Whether a relay reads the input."""
        return can_send(self._sink.socket, wait_s)

    def set_weights(self, W: ComplexArray, an_weights: ComplexArray) -> None:
        F = self._widen(an_weights)
        test_frame = _test_frame(W, F, self._layout.samples_per_symbol)
        self._delay_samples = self._find_delay(test_frame[-_SEGMENT_SAMPLES:][:_BURST_SAMPLES])
        self._swap(np.zeros((len(W), 2 * len(W)), complex), test_frame)
        self._swap(np.hstack([W, F]), test_frame)
        trial = self._try(test_frame)  # the swap may have come in the middle of the last one
        if trial.exceeds_floor(trial.residual, 1e-4):
            _log.warning(
                "the flowgraph took the weights, but departs from W y + F v by %.0f dB. "
                "That is expected only if your blocks treat y, v and the sounding differently.",
                to_db(trial.residual / trial.reference),
            )

    def forward(self, frame: RelayInput) -> Samples:
        columns = np.hstack([frame.received, self._widen(frame.an_draws), frame.sounding])
        shaped = shape(columns, self._layout.samples_per_symbol)
        return self._loop.carry(shaped, self._delay_samples)

    def _widen(self, columns: ComplexArray) -> ComplexArray:
        """GNU Radio fixes a matrix's shape, so v and F always have N columns."""
        return np.pad(columns, ((0, 0), (0, self._layout.elements - columns.shape[1])))

    def _swap(self, matrix: ComplexArray, test_frame: Samples) -> None:
        # Rows of scalars: GNU Radio's versions disagree on complex uniform vectors.
        unsent: bytes | None = pmt.encode(matrix.astype(complex).tolist())
        for _ in range(round(STALL_S / TICK_S)):
            if unsent and can_send(self._weights):
                self._weights.send(unsent)
                unsent = None
            if self._try(test_frame).responds == matrix.any() and not unsent:
                return
            self.check_peer()
            time.sleep(TICK_S)
        raise DeviceError(
            f"{self.addresses[1]}: the relay did not take the weights. Connect a ZMQ PULL Message "
            "Source with this address to the relay block's weights port."
        )

    def _find_delay(self, burst: Samples) -> int:
        """How far the samples lag behind their tags, which a filter does not move."""
        silence = _LONGEST_FILTER_DELAY_SAMPLES + len(burst)
        heard = self._loop.carry(np.pad(burst, ((0, silence), (0, 0))))
        # Envelopes are matched, because a carrier offset leaves them as they are.
        delay = int(np.correlate(_envelope(heard), _envelope(burst)).argmax())
        if delay > _LONGEST_FILTER_DELAY_SAMPLES:
            raise self._unheard()
        return delay

    def _try(self, test_frame: Samples) -> _Trial:
        heard = _envelope(self._loop.carry(test_frame, self._delay_samples))
        trial = _Trial(*heard.reshape(4, -1)[:, :_BURST_SAMPLES].mean(axis=1))
        if not (np.isfinite(heard).all() and trial.reference > 4 * trial.floor):
            raise self._unheard()
        return trial

    def _unheard(self) -> DeviceError:
        return DeviceError(
            f"{self.addresses[2]}: a test signal did not come through. Check that no block mutes "
            "it or drowns it, and that no filter delays it by more than "
            f"{_LONGEST_FILTER_DELAY_SAMPLES} samples."
        )


def _envelope(samples: Samples) -> FloatArray:
    return np.asarray(np.sum(np.abs(samples) ** 2, axis=1, dtype=float))


def _test_frame(W: ComplexArray, F: ComplexArray, samples_per_symbol: int) -> Samples:
    """The four segments of `_Trial`, shape (samples, 3 N). Each opens with its burst."""
    elements = len(W)
    symbols = _BURST_SAMPLES // samples_per_symbol
    draws = Keystream.seeded("test frame").gaussian(symbols, 3 * elements, power=_BURST_MW)
    y, v, sounding = np.hsplit(shape(draws, samples_per_symbol), 3)
    y /= np.linalg.norm(W) or 1.0
    v /= np.linalg.norm(F) or 1.0
    segments = np.zeros((4, _SEGMENT_SAMPLES, 3 * elements), np.complex64)
    bursts = segments[:, : len(y)]
    bursts[1:3, :, : 2 * elements] = np.hstack([y, v])
    bursts[2, :, 2 * elements :] = -(y @ W.T + v @ F.T)
    bursts[3, :, 2 * elements :] = sounding / elements**0.5
    return segments.reshape(-1, 3 * elements)
