"""What every design must satisfy, worked out from the signal model with nothing but NumPy."""

import numpy as np

from dmrelay._design.design import BASELINES, SCHEMES
from dmrelay._model.channels import channel
from dmrelay._model.model import Model
from dmrelay._workflows.solve import solve

OPTIMISERS = [scheme for scheme in SCHEMES if scheme not in BASELINES]


def checked(scenario, scheme="srm", **options):
    """A design and its model, once its power and harvest are found to be met."""
    design, power = solve(scenario, scheme, **options), scenario.power
    message = np.sqrt(power.source_mw) * design.W @ channel(scenario, scenario.source)
    sent = np.column_stack([message, np.sqrt(power.noise_mw) * design.W, design.an_weights])
    elements_mw = (np.abs(sent) ** 2).sum(axis=1)
    assert elements_mw.sum() <= power.relay_mw * (1 + 1e-6)
    assert elements_mw.max() <= (power.element_mw or np.inf) * (1 + 1e-6)
    if harvester := scenario.harvester:
        arriving_mw = np.linalg.norm(channel(scenario, harvester).conj() @ sent) ** 2
        assert harvester.output_mw(arriving_mw) >= harvester.min_mw * (1 - 1e-6)
    # The relay forwards only what comes from the source's direction, and sends no idle AN beam.
    source = channel(scenario, scenario.source)
    aside = design.W - np.outer(design.W @ source, source.conj()) / np.vdot(source, source)
    assert np.linalg.norm(aside) <= 1e-9 * np.linalg.norm(design.W)
    assert np.linalg.matrix_rank(design.an_weights) == design.an_weights.shape[1] * (
        design.an_weights.any()
    )
    return design, Model(scenario, design.W, design.an_weights)
