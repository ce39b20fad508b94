"""A block's symbols through the source, the relay and the air, to each node's own receiver."""

from collections.abc import Callable, Sequence

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._errors import DeviceError
from dmrelay._phy.coding.wiretap import fresh_bits
from dmrelay._phy.equaliser import PilotEqualiser
from dmrelay._phy.receiver import Reception
from dmrelay._units import Samples
from dmrelay._workflows.link import Link, Probe
from dmrelay._workflows.sweep.batches import ProbePosition

_KEPT_SAMPLES = 1 << 24  # of waveforms that wait for a probe to come round: 128 MiB


class BlockTransport:
    """Sends to the first of `posts`, the receiver, and lets the others listen.

    A frame's waveform is made once. Whenever it is played again it has the same AN, since the
    mean of two frames with different AN would hold the same message in half the noise.
    """

    def __init__(
        self,
        link: Link,
        posts: Sequence[ProbePosition],
        pilot_boost: float,
        on_frame: Callable[[], None],
    ) -> None:
        self._link, self._bench, self._layout = link, link.bench, link.layout
        self._posts, self._pilot_boost, self._on_frame = posts, pilot_boost, on_frame
        everyone, probes = range(len(posts)), link.bench.probes
        self._groups = [everyone[first : first + probes] for first in everyone[::probes]]
        self._pointed_at: range | None = None
        self._earlier_resent, self._earlier_swaps = link.bench.resent_frames, link.bench.port_swaps
        self.lost_frames = 0
        """Those that the receiver never found."""
        self.replayed_frames = 0
        """Plays on a radio for the listeners alone."""

    def carry(self, symbols: Samples, frames: int) -> Samples:
        """What each post makes of these symbols, in `frames` frames. A lost frame leaves zeros."""
        layout = self._layout
        bits = layout.modulation.decide(symbols)
        bits = np.append(bits, fresh_bits(frames * layout.bits - len(bits))).reshape(frames, -1)
        heard = np.zeros((len(self._posts), frames, layout.payload_symbols), np.complex64)
        listeners = [PilotEqualiser(self._pilot_boost) for _ in self._posts]
        kept = _KEPT_SAMPLES // (layout.samples * layout.elements) if self._groups[1:] else 1
        made = self._link.waveforms(bits)
        for batch in np.array_split(np.arange(frames), -(-frames // max(kept, 1))):
            waveforms = [next(made).copy() for _ in batch]
            for group in self._groups:
                for frame, waveform in zip(batch, waveforms, strict=True):
                    for post, reception in zip(group, self._play(waveform, group), strict=True):
                        if reception:
                            heard[post, frame] = listeners[post].equalise(reception)
                    self._on_frame()
        return heard.reshape(len(heard), -1)[:, : len(symbols)]

    @property
    def resent_frames(self) -> int:
        return self._bench.resent_frames - self._earlier_resent

    @property
    def plays(self) -> int:
        """How often each frame is played, so that the probes stand at every post in turn."""
        return len(self._groups)

    def _play(self, waveform: Samples, group: range) -> list[Reception | None]:
        if group != self._pointed_at:
            self._bench.move_probes([self._posts[post].angle_deg for post in group])
            self._pointed_at = group
        probes = [Probe(number, self._posts[post].path_gain) for number, post in enumerate(group)]
        receptions = self._link.play(waveform, probes)
        if self._bench.port_swaps > self._earlier_swaps:
            raise DeviceError(
                "the relay's outputs swapped ports, so a frame went out on another beam, and the "
                "part of the file sent so far MAY HAVE LEAKED. The rest was not sent. Restart the "
                "radio, and update its firmware."
            )
        if 0 in group:
            self.lost_frames += receptions[0] is None
        elif self._bench.radiates:
            self.replayed_frames += 1
        return receptions


def check_steady(bench: Bench) -> None:
    """Refuse a bench on which the file may not meet the beam that was measured."""
    findings = list(bench.check_drift())
    if bench.port_swaps:
        findings.append(
            "The relay's outputs swap ports now and then, which sends a frame on another beam. "
            "Restart the radio, and update its firmware."
        )
    if findings:
        raise DeviceError(" ".join([*findings, "Nothing of the file was sent."]))
