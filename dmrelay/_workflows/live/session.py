"""A live link as the page sees it: its state, its recent history, and its controls."""

import io
import json
import time
import zipfile
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import tomlkit

from dmrelay._design.coverage import READABLE_BER
from dmrelay._design.design import SCHEMES
from dmrelay._errors import InputError
from dmrelay._model.channels import channel
from dmrelay._report.coverage import places, rate_name
from dmrelay._scenario.scenario import stored_scenario
from dmrelay._units import to_db
from dmrelay._workflows.live.controls import Control
from dmrelay._workflows.live.drawing import map_of, nodes_of, panel_of
from dmrelay._workflows.live.log import figures
from dmrelay._workflows.live.loop import LiveLink

_HISTORY_TURNS = 300
_MAP_MARGIN = 1.25  # times the distance of the furthest node
_CHARTED = [
    "secrecy_rate",
    "probe_secrecy_rate",
    "worst_case_secrecy_rate_model",
    "harvest_mw",
    "harvest_model_mw",
]
_OF_A_PROBE = [
    "name",
    "role",
    "trusted",
    "angle_deg",
    "distance_m",
    "locked",
    "lost",
    "bits",
    "errors",
    "ber",
    "sinr_db",
    "sinr_model_db",
]


class Session:
    """It takes the first turn at once, so that there is always a state to show."""

    def __init__(self, link: LiveLink) -> None:
        self._link = link
        self.paused = False
        self.measured_s = time.monotonic()
        """When a probe last found a frame."""
        self._guard = link.scenario.guard
        # A user's scheme is on the list only if the command named it.
        self._schemes = {str(scheme): scheme for scheme in (*SCHEMES, link.scheme)}
        self._radius_m = _MAP_MARGIN * max(each.node.distance_m for each in link.scenario.nodes)
        self._history: deque[dict[str, Any]] = deque(maxlen=_HISTORY_TURNS)
        self.step()

    def step(self) -> None:
        self._turn = next(self._link)
        self._history.append(figures(self._turn))
        if any(probe.locked for probe in self._turn.probes):
            self.measured_s = time.monotonic()

    def apply(self, control: Control) -> None:
        """Raises a DmrelayError if the change is impossible, and then nothing has changed."""
        link = self._link
        values = control.values(link.scenario)
        if values:
            link.change(values)
            if control.move and control.move.node == "receiver":
                link.walking = False
            if "eavesdropper" in values:
                self._renew_probes()
        elif control.guard_zone is not None:
            link.change({"guard": self._guard if control.guard_zone else None})
        elif control.scheme is not None:
            if control.scheme not in self._schemes:
                raise InputError(f"scheme: choose from {', '.join(self._schemes)}.")
            link.scheme = self._schemes[control.scheme]
        elif control.artificial_noise is not None:
            link.artificial_noise = control.artificial_noise
        elif control.walking is not None:
            link.walking = control.walking
        elif control.calibrate:
            if self.paused:
                raise InputError("A calibration transmits, so end the pause first.")
            link.calibrate()
        elif control.paused:
            link.pause()
            self.paused = True
        else:
            self.paused = False

    def state(self) -> dict[str, Any]:
        """The last turn's figures, and the settings as they stand now."""
        link = self._link
        scenario = link.scenario
        return {
            **self._history[-1],
            "probes": [{key: getattr(p, key) for key in _OF_A_PROBE} for p in self._turn.probes],
            "readers": self._turn.readers,
            "scheme": link.scheme,
            "artificial_noise": link.artificial_noise,
            "guard_zone": scenario.guard is not None if self._guard else None,
            "paused": self.paused,
            "walking": link.walking,
            "elements": scenario.array.elements,
            "relay_dbm": scenario.power.relay_dbm,
        }

    def drawing(self) -> dict[str, Any]:
        """What the page needs beside `state`."""
        scenario = self._link.scenario
        turn = self._turn
        return {
            "map": map_of(turn.model, self._radius_m, turn.noise_mw),
            "nodes": nodes_of(scenario),
            "panels": [panel_of(probe) for probe in turn.probes],
            "history": {key: [row[key] for row in self._history] for key in _CHARTED},
            "history_turns": _HISTORY_TURNS,
            "harvest_min_dbm": scenario.harvester.min_dbm if scenario.harvester else None,
            "rate_name": rate_name(turn.coverage),
            "rate_places": places(turn.coverage),
            "uncovered_share": turn.coverage.uncovered_share,
            "turned_down": self._link.turned_down,
            "first_hop": scenario.first_hop is not None,
            "modulation": scenario.waveform.modulation,
            "readable_ber": READABLE_BER,
            "schemes": list(self._schemes),
        }

    def scenario_file(self) -> tuple[str, bytes]:
        """Its name and content. A measured response comes with it, in one ZIP archive."""
        scenario = self._link.scenario
        content, beside = stored_scenario(scenario)
        # A response that is read anew is scaled at the receiver's new angle. This undoes that.
        kept = np.linalg.norm(channel(scenario, scenario.receiver))
        anew = np.linalg.norm(channel(scenario.with_channel(None), scenario.receiver))
        content["array"]["gain_db"] += 2 * to_db(float(kept / anew))
        given = json.loads(json.dumps(content), object_hook=_without_nulls)
        text = "# Saved from dmrelay live.\n" + tomlkit.dumps(given)
        if not beside:
            return "scenario.toml", text.encode()
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
            for name, file_text in {"scenario.toml": text, **beside}.items():
                files.writestr(name, file_text)
        return "scenario.zip", archive.getvalue()

    def _renew_probes(self) -> None:
        """Eavesdroppers go by their numbers, so a list that is out of date must not be shown."""
        if self.paused:
            self._turn = replace(self._turn, probes=self._link.probes)
        else:
            self.step()


def _without_nulls(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has none."""
    return {key: value for key, value in table.items() if value is not None}
