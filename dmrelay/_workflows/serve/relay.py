"""A relay flowgraph that its user starts, stops and starts again."""

import logging
from contextlib import ExitStack

from dmrelay._errors import DeviceError
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._relay.relay import RelayInput
from dmrelay._relay.stream.engine import DirectRelay
from dmrelay._relay.stream.remote import RemoteRelay
from dmrelay._relay.stream.sockets import open_network
from dmrelay._units import ComplexArray, Samples
from dmrelay._workflows.serve.endpoints import Endpoints

_log = logging.getLogger(__name__)


class VisitingRelay:
    """An `Engine` that uses a relay flowgraph while one is connected, and NumPy otherwise.

    Each flowgraph that connects is given the weights. It may leave at any time, but not stall.
    """

    def __init__(self, endpoints: Endpoints, layout: FrameFormat, model: Model) -> None:
        self._addresses = endpoints.relay_input, endpoints.weights, endpoints.relay_output
        self._layout = layout
        self.set_weights(model.W, model.an_weights)
        self._sockets = ExitStack()

    def open(self) -> None:
        """Wait for a relay on fresh sockets, in which nothing of the last one's is queued."""
        self.close()
        self._network = self._sockets.enter_context(open_network())
        self._relay = RemoteRelay(self._network, self._layout, self._addresses)
        self._relay.check_alive = self._check_present
        self._has_weights = False

    def close(self) -> None:
        self._sockets.close()

    def set_weights(self, W: ComplexArray, an_weights: ComplexArray) -> None:
        self._weights = (W, an_weights)
        self._has_weights = False

    def forward(self, frame: RelayInput) -> Samples:
        if self.came:
            try:
                return self._forward_remotely(frame)
            except DeviceError:
                self._network.check_kinds()
                if not self._relay.peers.departed:
                    raise
            _log.warning("the relay flowgraph has gone. It gets its weights again when it is back.")
            self.open()
        return DirectRelay(self._layout, *self._weights).forward(frame)

    def _forward_remotely(self, frame: RelayInput) -> Samples:
        self._check_present()
        if not self._has_weights:
            self._relay.set_weights(*self._weights)
            self._has_weights = True
        return self._relay.forward(frame)

    @property
    def came(self) -> bool:
        """Whether a relay has connected since `open`."""
        return bool(self._relay.peers.present or self._relay.peers.departed)

    def _check_present(self) -> None:
        if self._relay.peers.departed:
            raise DeviceError(f"{self._addresses[0]}: the peer has gone.")
