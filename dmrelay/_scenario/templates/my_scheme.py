"""A scheme of your own. Try it: dmrelay solve scenario.toml --scheme my_scheme.py:nulling

A scheme takes a scenario and returns (W, F). The relay hears y = sqrt(Ps) h_source x + n and
sends W y + F v, where v is artificial noise of unit power. A node hears h^H (W y + F v) + n.
Its other arguments are parameters: --scheme "my_scheme.py:nulling(an_share=0.3)"
"""

import numpy as np

from dmrelay import Scenario, channel


def nulling(scenario: Scenario, an_share: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
    """The message avoids the eavesdroppers. The noise feeds the harvester, not the receiver."""
    power, source = scenario.power, channel(scenario, scenario.source)
    receiver = channel(scenario, scenario.receiver)
    harvester = channel(scenario, scenario.harvester or scenario.eavesdroppers[0])
    eavesdroppers = [channel(scenario, node) for node in scenario.eavesdroppers]
    heard_mw = power.source_mw * np.linalg.norm(source) ** 2 + power.noise_mw
    gain = np.sqrt((1 - an_share) * power.relay_mw / heard_mw)
    W = gain * np.outer(beam(receiver, nulls=eavesdroppers), beam(source, nulls=[]).conj())
    F = np.sqrt(an_share * power.relay_mw) * beam(harvester, nulls=[receiver])
    return W, F


def beam(target: np.ndarray, nulls: list[np.ndarray]) -> np.ndarray:
    """The beam of unit power that gives most to one channel, and nothing to the others."""
    others = np.reshape(nulls, (-1, len(target))).T
    rest = target - others @ np.linalg.pinv(others) @ target
    return np.asarray(rest / np.linalg.norm(rest))
