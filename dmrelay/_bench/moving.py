"""# MOVING: the members that `Bench` had before it played frames."""

from dmrelay._model.draws import ChannelDraw
from dmrelay._scenario.places import Place, Places


class FormerBench:
    def __getattr__(self, name):
        if name in ("pipelined", "variable_frame_length"):
            return not self.facts.radiates
        if name == "repeats_frames":
            return self.facts.radiates
        if name in ("lost_probes", "resent_frames", "port_swaps"):
            return getattr(self.faults(), name)
        if name == "facts" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.facts, name)

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "_playback"}

    def __init_subclass__(cls):
        reaches, sound = cls.reaches, cls.sound
        cls.reaches = lambda self, place: reaches(self, self._as_place(place))
        cls.sound = lambda self, places=None: (
            sound(self, places)
            if places is not None
            else [each.gains for each in sound(self, self._places)]
        )

    def _as_place(self, place):
        return place if isinstance(place, Place) else Place(place, self._distance_m)

    def move_probes(self, angles_deg):
        self._places = [self._as_place(angle_deg) for angle_deg in angles_deg]
        if self.facts.radiates:
            return [stop.angle_deg for stop in self._rig.hop.point(self._places)]
        return angles_deg

    def transmit(self, waveform):
        self._playback = self.play(waveform, self._places)

    def capture(self, probe, noise, path_gain=1.0):
        return self._playback.capture(probe, noise, path_gain).capture

    def noise_mw(self, probe, path_gain=1.0):
        from dmrelay._phy.randomness import Keystream

        if not self.facts.radiates:
            return self.facts.probe_noise_mw
        if "_playback" not in vars(self):
            return self.facts.probe_noise_mw
        return self._playback.capture(probe, Keystream.secret(), path_gain).noise_mw

    def recalibrate(self):
        self.calibrate()


class SimulatedArray:
    def __init__(self, scenario, samples_per_symbol, seed):
        self._drawn, self._distance_m = ChannelDraw(scenario, seed), scenario.receiver.distance_m

    def gains(self, angles_deg):
        return self._drawn.gains(Places.on_arc(angles_deg, self._distance_m))
