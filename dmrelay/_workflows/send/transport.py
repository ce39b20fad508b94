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
from dmrelay._workflows.measuring.batches import ProbePosition

_REMEDY = "Restart the radios, update their firmware, and check any trigger wire."
_KEPT_SAMPLES = 1 << 24  # of waveforms that wait for the probe to move: 128 MiB


class BlockTransport:
    """Sends to the first of `positions`, the receiver, and lets the others listen.

    A frame's waveform is made once. Whenever it is played again it has the same AN, since the
    mean of two frames with different AN would hold the same message in half the noise.
    """

    def __init__(
        self,
        link: Link,
        positions: Sequence[ProbePosition],
        pilot_boost: float,
        on_frame: Callable[[], None],
    ) -> None:
        self._link, self._bench, self._layout = link, link.bench, link.layout
        self._positions, self._pilot_boost, self._on_frame = positions, pilot_boost, on_frame
        angles_deg, probes = list(dict.fromkeys(p.angle_deg for p in positions)), link.bench.probes
        self._plays = [angles_deg[at : at + probes] for at in range(0, len(angles_deg), probes)]
        self._probes_deg: Sequence[float] = ()
        self._earlier_resent, self._earlier_swaps = link.bench.resent_frames, link.bench.port_swaps
        self.lost_frames = 0
        """Frames that the receiver never found."""
        self.replayed_frames = 0
        """Frames that a radio played for the eavesdroppers alone."""

    def carry(self, symbols: Samples, frames: int) -> Samples:
        """Send these symbols in `frames` frames, and return one row for each position.

        A lost frame leaves zeros.
        """
        layout = self._layout
        bits = layout.modulation.decide(symbols)
        bits = np.append(bits, fresh_bits(frames * layout.bits - len(bits))).reshape(frames, -1)
        heard = np.zeros((len(self._positions), frames, layout.payload_symbols), np.complex64)
        equalisers = [PilotEqualiser(self._pilot_boost) for _ in self._positions]
        kept = _KEPT_SAMPLES // (layout.samples * layout.elements) if self.plays > 1 else 1
        made = self._link.waveforms(bits)
        for batch in np.array_split(np.arange(frames), -(-frames // max(kept, 1))):
            waveforms = [next(made).copy() for _ in batch]
            for angles_deg in self._plays:
                for frame, waveform in zip(batch, waveforms, strict=True):
                    for node, reception in self._play(waveform, angles_deg).items():
                        if reception:
                            heard[node, frame] = equalisers[node].equalise(reception)
                    self._on_frame()
        return heard.reshape(len(heard), -1)[:, : len(symbols)]

    @property
    def resent_frames(self) -> int:
        return self._bench.resent_frames - self._earlier_resent

    @property
    def plays(self) -> int:
        """How often each frame is played, so that a probe hears it at every position."""
        return len(self._plays)

    def _play(self, waveform: Samples, angles_deg: Sequence[float]) -> dict[int, Reception | None]:
        if angles_deg != self._probes_deg:
            self._bench.move_probes(angles_deg)
            self._probes_deg = angles_deg
        probes = {
            node: Probe(angles_deg.index(position.angle_deg), position.path_gain)
            for node, position in enumerate(self._positions)
            if position.angle_deg in angles_deg
        }
        receptions = dict(zip(probes, self._link.play(waveform, [*probes.values()]), strict=True))
        if self._bench.port_swaps > self._earlier_swaps:
            raise DeviceError(
                "a frame went out on another beam, because the relay's outputs swapped ports or a "
                "board slipped. The part of the file sent so far MAY HAVE LEAKED. The rest was not "
                f"sent. {_REMEDY}"
            )
        if 0 in receptions:
            self.lost_frames += receptions[0] is None
        elif self._bench.radiates:
            self.replayed_frames += 1
        return receptions


def check_steady(bench: Bench) -> None:
    """Refuse a bench on which the file may not meet the beam that was measured."""
    findings = list(bench.check_drift())
    if bench.port_swaps:
        findings.append(
            "Now and then the relay's outputs swap ports or a board slips, which sends a frame on "
            f"another beam. {_REMEDY}"
        )
    if findings:
        raise DeviceError(" ".join([*findings, "Nothing of the file was sent."]))
