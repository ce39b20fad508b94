"""The true secrecy rate of a simulated run, on the hidden channels that the run never saw."""

import numpy as np

from dmrelay._model.draws import ChannelDraw
from dmrelay._model.eavesdropping import overheard
from dmrelay._model.threats import threats
from dmrelay._scenario.places import Places


def true_rate(run, asked):
    draw = ChannelDraw(asked, run.settings.seed)

    def peak(sector):
        places = sector.places(np.linspace(*sector.span_deg, 1 + int(20 * sector.max_error_deg)))
        return overheard(sector, places, run.model.sent.powers(draw.gains(places))).sinr.max()

    arriving = run.model.sent.powers(draw.gains(Places.of([asked.receiver.place])))
    [wanted] = arriving.sinr(asked.power.noise_mw)
    return max(np.log2((1 + wanted) / (1 + max(map(peak, threats(asked))))) / 2, 0)


def assert_measures_the_truth(run, asked, within=0.03):
    truth, measured = true_rate(run, asked), run.measured
    assert abs(measured.worst_case_secrecy_rate - truth) < within
    assert measured.worst_case_secrecy_rate_low <= truth <= measured.worst_case_secrecy_rate_high
