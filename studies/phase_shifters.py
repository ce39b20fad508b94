"""A scheme with a parameter: the worst-case design, on phase shifters with few bits."""

import numpy as np

import dmrelay


def quantised(scenario: dmrelay.Scenario, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Each transmit beam keeps its amplitudes, and so its power. Its phases are rounded."""
    design = dmrelay.solve(scenario, "worst-case")
    step_rad = 2 * np.pi / 2**bits

    def rounded(beams: np.ndarray) -> np.ndarray:
        phases_rad = np.angle(beams) - np.angle(beams[0])  # against the first element
        return beams * np.exp(1j * (step_rad * np.round(phases_rad / step_rad) - phases_rad))

    return rounded(design.W), rounded(design.an_weights)
