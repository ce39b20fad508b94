"""From a scenario to a design that has been checked."""

import logging
import time
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from dmrelay._design.design import SCHEMES, Design, Scheme
from dmrelay._design.problem import unsolved
from dmrelay._design.summary import warnings_of
from dmrelay._errors import InputError
from dmrelay._model import Model
from dmrelay._scenario import Scenario

_log = logging.getLogger("dmrelay._design")

_TOLERANCE = 1e-6  # on each constraint, relative
_ONE_THREAD_ELEMENTS = 256  # up to here, BLAS threads only get in each other's way


def solve(scenario: Scenario, scheme: Scheme = "srm", *, reference: bool = False) -> Design:
    """The relay's weights for a scenario, checked against its power and harvest.

    `reference` solves the paper's own N^2 x N^2 program in cvxpy instead, which is slow.
    Raises InfeasibleError if the harvest is out of reach. Warnings are logged.

    >>> from dmrelay._scenario import load_scenario
    >>> round(solve(load_scenario()).upper_bound, 3)
    1.622
    """
    if scheme not in SCHEMES:
        raise InputError(f"scheme: {scheme!r} is unknown. Choose from {', '.join(SCHEMES)}.")
    # Imported here, since the solvers' libraries are slow to load.
    if reference:
        from dmrelay._design.reference import design as make
    else:
        from dmrelay._design.schemes import design as make

    threads = 1 if scenario.array.elements <= _ONE_THREAD_ELEMENTS else None
    with _blas().limit(limits=threads):
        start_s = time.perf_counter()
        try:
            with np.errstate(all="raise", under="ignore"):
                design = make(scenario, scheme)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise unsolved(scenario) from error
        model = Model(scenario, design.W, design.an_weights)
        if model._breaches(_TOLERANCE):  # by code that shares nothing with the solvers
            raise unsolved(scenario)
        for warning in warnings_of(model, design):
            _log.warning("%s: %s", scenario.origin, warning)
    return replace(design, solve_seconds=time.perf_counter() - start_s)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
