"""The true secrecy rate of a simulated run, on the hidden channels that the run never saw."""

import numpy as np

from dmrelay._model.draws import ChannelDraw
from dmrelay._model.eavesdropping import overheard
from dmrelay._model.threats import named_eavesdroppers
from dmrelay._scenario.places import Places


def true_rate(run, asked):
    draw = ChannelDraw(asked, run.settings.seed)

    def arriving(angles_deg, node):
        return run.model.sent.powers(draw.gains(Places.on_arc(angles_deg, node.distance_m)))

    def peak(node):
        angles_deg = np.linspace(*node.span_deg, 1 + int(20 * node.max_error_deg))
        return overheard(node, node.places(angles_deg), arriving(angles_deg, node)).sinr.max()

    [wanted] = arriving(asked.receiver.angle_deg, asked.receiver).sinr(asked.power.noise_mw)
    leaked = max(peak(node) for _, node in named_eavesdroppers(asked))
    return max(np.log2((1 + wanted) / (1 + leaked)) / 2, 0)


def assert_measures_the_truth(run, asked, within=0.03):
    truth, measured = true_rate(run, asked), run.measured
    assert abs(measured.worst_case_secrecy_rate - truth) < within
    assert measured.worst_case_secrecy_rate_low <= truth <= measured.worst_case_secrecy_rate_high
