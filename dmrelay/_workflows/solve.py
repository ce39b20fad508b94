"""`dmrelay.solve`: a design, with warnings for whoever asked for it."""

import logging
from os import PathLike
from typing import Any

from dmrelay._design import user
from dmrelay._design.choice import SchemeFunction
from dmrelay._design.design import Design
from dmrelay._design.solve import design_for
from dmrelay._report.design_warnings import warnings_of
from dmrelay._scenario.scenario import Scenario, as_scenario

_log = logging.getLogger(__name__)


def solve(
    scenario: Scenario | str | PathLike[str],
    scheme: str | SchemeFunction = "srm",
    *,
    reference: bool = False,
    **parameters: Any,
) -> Design:
    """Design the relay's weights for a scenario, and log any warnings about them.

    A baseline or a scheme of your own may break a constraint, which is then a warning. The other
    schemes raise InfeasibleError if the harvest is out of reach.

    Args:
        scenario: A Scenario, or the name or path of one.
        scheme: A built-in name, "file.py:function", or a function that takes the scenario and
            returns `(W, F)` or a Design. A name may carry parameters, as "nsp(an_share=0.3)".
        reference: Solve the paper's own N^2 x N^2 program in cvxpy instead, which is slow.
        **parameters: More parameters for the scheme.

    Returns:
        The design. Its `model` has the rates and the powers.

    >>> round(dmrelay.solve("paper-ber").model.worst_case_secrecy_rate, 2)
    1.06
    >>> dmrelay.solve("bench-4", "nsp", an_share=0.3)
    <Design nsp(an_share=0.3): 4 elements, AN of rank 3>
    """
    scenario = as_scenario(scenario)
    design = design_for(scenario, scheme, reference=reference, **parameters)
    # A user's scheme may start from a built-in design, whose warnings are not about its own.
    if _log.isEnabledFor(logging.WARNING) and not user.is_running.get():
        for warning in warnings_of(design.model, design):
            _log.warning("%s: %s", scenario.origin, warning)
    return design
