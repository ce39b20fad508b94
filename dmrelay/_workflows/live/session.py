"""A live link as the page sees it: its state, its recent history, and its controls."""

import io
import zipfile
from collections import deque
from typing import Any

import tomlkit

from dmrelay._design.coverage import READABLE_BER
from dmrelay._design.design import SCHEMES
from dmrelay._errors import InputError
from dmrelay._report.coverage import places, rate_name
from dmrelay._scenario.scenario import stored_scenario
from dmrelay._workflows.live.controls import Control
from dmrelay._workflows.live.drawing import map_of, nodes_of, panel_of
from dmrelay._workflows.live.log import figures
from dmrelay._workflows.live.loop import LiveLink
from dmrelay._workflows.live.probes import node_sites

_HISTORY_TURNS = 300
_MAP_MARGIN = 1.25  # times the distance of the furthest node
_CHARTED = (
    *("secrecy_rate", "probe_secrecy_rate", "worst_case_secrecy_rate_model"),
    *("harvest_mw", "harvest_model_mw"),
)
_OF_A_PROBE = (
    *("name", "role", "trusted", "angle_deg", "distance_m", "locked"),
    *("bits", "errors", "ber", "sinr_db", "sinr_model_db"),
)


class Session:
    """It takes the first turn at once, so that there is always a state to show."""

    def __init__(self, link: LiveLink) -> None:
        self._link, self.paused = link, False
        # A user's scheme is on the list only if the command named it.
        self._schemes = {str(scheme): scheme for scheme in (*SCHEMES, link.scheme)}
        nodes = [link.scenario.source, *(site.node for site in node_sites(link.scenario))]
        self._radius_m = _MAP_MARGIN * max(node.distance_m for node in nodes)
        self._history: deque[dict[str, Any]] = deque(maxlen=_HISTORY_TURNS)
        self.step()

    def step(self) -> None:
        self._turn = next(self._link)
        self._history.append(figures(self._turn))

    def apply(self, control: Control) -> None:
        """Raises a DmrelayError if the change is impossible, and then nothing has changed."""
        link = self._link
        if values := control.values(link.scenario):
            link.change(values)
            if control.move and control.move.node == "receiver":
                link.walking = False
        elif control.scheme is not None:
            if control.scheme not in self._schemes:
                raise InputError(f"scheme: choose from {', '.join(self._schemes)}.")
            link.scheme = self._schemes[control.scheme]
        elif control.artificial_noise is not None:
            link.artificial_noise = control.artificial_noise
        elif control.walking is not None:
            link.walking = control.walking
        elif control.calibrate:
            link.calibrate()
        elif control.paused is not None:
            self.paused = control.paused
            link.pause()

    def state(self) -> dict[str, Any]:
        """The last turn's figures, and the settings as they stand now."""
        link, scenario = self._link, self._link.scenario
        return {
            **self._history[-1],
            "probes": [{key: getattr(p, key) for key in _OF_A_PROBE} for p in self._turn.probes],
            "readers": self._turn.readers,
            "scheme": link.scheme,
            "artificial_noise": link.artificial_noise,
            "paused": self.paused,
            "walking": link.walking,
            "elements": scenario.array.elements,
            "relay_dbm": scenario.power.relay_dbm,
        }

    def drawing(self) -> dict[str, Any]:
        """What the page needs beside `state`."""
        scenario, turn = self._link.scenario, self._turn
        return {
            "map": map_of(turn.model, self._radius_m),
            "nodes": nodes_of(scenario, turn.probes),
            "panels": [panel_of(probe) for probe in turn.probes],
            "history": {key: [row[key] for row in self._history] for key in _CHARTED},
            "history_turns": _HISTORY_TURNS,
            "harvest_min_dbm": scenario.harvester.min_dbm if scenario.harvester else None,
            "rate_name": rate_name(turn.coverage),
            "rate_places": places(turn.coverage),
            "first_hop": scenario.first_hop is not None,
            "modulation": scenario.waveform.modulation,
            "readable_ber": READABLE_BER,
            "schemes": list(self._schemes),
        }

    def scenario_file(self) -> tuple[str, bytes]:
        """Its name and content. A measured response comes with it, in one ZIP archive."""
        content, beside = stored_scenario(self._link.scenario)
        text = "# Saved from dmrelay live.\n" + tomlkit.dumps(_only_given(content))
        if not beside:
            return "scenario.toml", text.encode()
        with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as files:
            for name, file_text in {"scenario.toml": text, **beside}.items():
                files.writestr(name, file_text)
        return "scenario.zip", archive.getvalue()


def _only_given(content: Any) -> Any:
    """TOML has no null, and an empty table or list says nothing."""
    if isinstance(content, list):
        return [_only_given(item) for item in content]
    if isinstance(content, dict):
        given = {key: _only_given(value) for key, value in content.items()}
        return {key: value for key, value in given.items() if value not in (None, [], {})}
    return content
