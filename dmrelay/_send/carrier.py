"""A block's symbols through the source, the relay and the air, to each node's own receiver."""

from collections.abc import Callable, Sequence

import numpy as np

from dmrelay._coding.wiretap import fresh_bits
from dmrelay._experiment.link import Link
from dmrelay._experiment.posts import Post
from dmrelay._units import Samples
from dmrelay._waveform.listen import Listener
from dmrelay._waveform.randomness import Keystream
from dmrelay._waveform.receiver import Reception, receive

_RESENDS = 2
_KEPT_SAMPLES = 1 << 24  # of waveforms that wait for a probe to come round: 128 MiB


class Carrier:
    """Sends to the first of `posts`, the receiver, and lets the others listen.

    A frame's waveform is made once. Whenever it is played again it has the same AN, since the
    mean of two frames with different AN would hold the same message in half the noise.
    """

    def __init__(
        self, link: Link, posts: Sequence[Post], pilot_boost: float, on_frame: Callable[[], None]
    ) -> None:
        self._link, self._bench, self._layout = link, link.bench, link.layout
        self._posts, self._pilot_boost, self._on_frame = posts, pilot_boost, on_frame
        everyone, probes = range(len(posts)), link.bench.probes
        self._groups = [everyone[first : first + probes] for first in everyone[::probes]]
        self._pointed_at: range | None = None
        self.lost_frames = 0
        """Those that the receiver never found."""
        self.resent_frames = 0
        """Plays for a receiver that did not find the frame."""
        self.replayed_frames = 0
        """Plays on a radio for the listeners alone."""

    def carry(self, symbols: Samples, frames: int) -> list[Samples]:
        """What each post makes of these symbols, in `frames` frames. A lost frame leaves zeros."""
        layout = self._layout
        bits = layout.modulation.decide(symbols)
        bits = np.append(bits, fresh_bits(frames * layout.bits - len(bits))).reshape(frames, -1)
        heard = np.zeros((len(self._posts), frames, layout.payload_symbols), np.complex64)
        listeners = [Listener(self._pilot_boost) for _ in self._posts]
        kept = _KEPT_SAMPLES // (layout.samples * layout.elements) if self._groups[1:] else 1
        for batch in np.array_split(np.arange(frames), -(-frames // max(kept, 1))):
            waveforms = [
                self._link.waveform(bits[frame], Keystream.secret(), Keystream.secret()).copy()
                for frame in batch
            ]
            for group in self._groups:
                for frame, waveform in zip(batch, waveforms, strict=True):
                    for post, reception in zip(group, self._play(waveform, group), strict=True):
                        if reception:
                            heard[post, frame] = listeners[post].equalise(reception)
                    self._on_frame()
        return [row.ravel()[: len(symbols)] for row in heard]

    @property
    def plays(self) -> int:
        """How often each frame is played, so that the probes stand at every post in turn."""
        return len(self._groups)

    def _play(self, waveform: Samples, group: range) -> list[Reception | None]:
        if group != self._pointed_at:
            self._bench.point([self._posts[post].angle_deg for post in group])
            self._pointed_at = group
        self._bench.transmit(waveform)
        receptions = [self._listen(probe, post) for probe, post in enumerate(group)]
        # Only the bound on radios allows for a listener's second look, with new noise of its own.
        on_radios = self._bench.origin != "simulation"
        if 0 not in group:
            self.replayed_frames += on_radios
            return receptions
        for _ in range(_RESENDS if on_radios else 0):
            if receptions[0] is None:
                self._bench.transmit(waveform)
                self.resent_frames += 1
                receptions[0] = self._listen(0, 0)
        self.lost_frames += receptions[0] is None
        return receptions

    def _listen(self, probe: int, post: int) -> Reception | None:
        capture = self._bench.listen(probe, Keystream.secret(), self._posts[post].path_gain)
        return receive(capture, self._layout)
