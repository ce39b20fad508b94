"""Each built-in scheme by its name."""

from dmrelay._design.baselines import no_an, null_space_an
from dmrelay._design.colluding import colluding
from dmrelay._design.design import LEAST_RATE, Design, Scheme
from dmrelay._design.problem import reduce
from dmrelay._design.slanr import slanr, zero_forcing
from dmrelay._design.srm import NO_RATE_BOUND, optimum, srm
from dmrelay._design.worst_case import worst_case
from dmrelay._scenario.scenario import Scenario


def design(scenario: Scenario, scheme: Scheme, **parameters: float) -> Design:
    """Where no rate is to be had, a scheme that seeks one forwards no message at all."""
    bound: float | None = None
    trace: tuple[float, ...] = ()
    match scheme:
        case "srm":
            problem = reduce(scenario)
            beams, bound = srm(problem)
        case "worst-case":
            problem, beams, bound = worst_case(scenario, **parameters)
        case "colluding":
            problem, beams, bound = colluding(scenario)
        case "sca":
            from dmrelay._design.sca import check_size, sca  # only it needs Clarabel

            problem = reduce(scenario)
            check_size(problem)
            # The bound shows up a poor local optimum, and spares a search for what is not there.
            bound = optimum(problem)[1]
            beams, trace = sca(problem) if bound > NO_RATE_BOUND else (problem.silence(), (0.0,))
        case "slanr":
            problem = reduce(scenario)
            beams = slanr(problem)
        case "zf":
            problem, beams = zero_forcing(scenario)
        case "mrt":
            return Design(*null_space_an(scenario, an_share=0), scheme)
        case "nsp":
            return Design(*null_space_an(scenario, **parameters), scheme)
        case "no-an":
            return Design(*no_an(scenario), scheme)
    if bound is not None and problem.rate(beams) < LEAST_RATE:
        beams = problem.silence()
    return Design(*problem.weights(beams), scheme, bound, trace)
