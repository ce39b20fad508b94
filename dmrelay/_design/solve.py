"""From a scenario to a design that has been checked."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from dmrelay._design import user
from dmrelay._design.choice import (
    SchemeFunction,
    UserScheme,
    base_name,
    choose,
    parameters_of,
    with_parameters,
)
from dmrelay._design.constraints import violations
from dmrelay._design.design import BASELINES, Design, Scheme
from dmrelay._design.problem import unsolved
from dmrelay._design.summary import model_of, warnings_of
from dmrelay._errors import InputError, option
from dmrelay._model.model import Model
from dmrelay._scenario.scenario import Scenario

_log = logging.getLogger("dmrelay._design")
_quiet = ContextVar("quiet", default=False)

_TOLERANCE = 1e-6  # on each constraint, relative
_ONE_THREAD_ELEMENTS = 256  # up to here, BLAS threads only get in each other's way


def solve(
    scenario: Scenario,
    scheme: str | SchemeFunction = "srm",
    *,
    reference: bool = False,
    **parameters: Any,
) -> Design:
    """Design the relay's weights for a scenario, and log any warnings about them.

    A baseline or a scheme of your own may break a constraint, which is then a warning. The other
    schemes raise InfeasibleError if the harvest is out of reach.

    Args:
        scenario: The array, the powers and the nodes.
        scheme: A built-in name, "file.py:function", or a function that takes the scenario and
            returns `(W, F)` or a Design. A name may carry parameters, as "nsp(an_share=0.3)".
        reference: Solve the paper's own N^2 x N^2 program in cvxpy instead, which is slow.
        **parameters: More parameters for the scheme.

    >>> round(dmrelay.solve(dmrelay.load_scenario()).upper_bound, 3)
    1.622
    >>> dmrelay.solve(dmrelay.load_scenario("bench-4"), "nsp", an_share=0.3)
    <Design nsp(an_share=0.3): 4 elements, AN of rank 3>
    """
    try:
        name = with_parameters(choose(scheme), parameters)
    except InputError as error:
        raise InputError(f"scheme: {error}") from None
    if isinstance(name, UserScheme):
        if reference:
            raise InputError(f"the paper has no program for {name}. Drop {option('reference')}.")
        design = _by_user(scenario, name.pinned())
        model = model_of(scenario, design)
    else:
        design, model = _built_in(scenario, name, reference)
    if not _quiet.get():
        for warning in warnings_of(model, design, quick=True):
            _log.warning("%s: %s", scenario.origin, warning)
    return design


def redesign(scenario: Scenario, scheme: str | SchemeFunction, movement_deg: float = 0.0) -> Model:
    """`solve` for a receiver that moves, with no warnings.

    `worst-case` widens the AN's null for an error of `movement_deg` rms in the receiver's angle.
    """
    from dmrelay._design.worst_case import quick_worst_case

    if (name := choose(scheme)) == "worst-case" and scenario.guard:
        with _numerics(scenario):
            model = quick_worst_case(scenario, movement_deg)
        if model and not violations(model, _TOLERANCE):
            return model
    if base_name(name) == "worst-case":
        return _built_in(scenario, name, movement_deg=movement_deg)[1]
    with quietly():
        return model_of(scenario, solve(scenario, name))


@contextmanager
def quietly() -> Iterator[None]:
    """`solve` works out no warnings in here, for a caller that shows them in its own way."""
    before = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(before)


def _by_user(scenario: Scenario, scheme: UserScheme) -> Design:
    with quietly():  # it may start from a built-in design, whose warnings are not about its own
        user.function_of(scheme)  # the file's imports do not count as solving
        start_s = time.perf_counter()
        design = user.design(scenario, scheme)
    return replace(design, solve_seconds=time.perf_counter() - start_s)


def _built_in(
    scenario: Scenario, name: str, reference: bool = False, **more: float
) -> tuple[Design, Model]:
    scheme, parameters = cast(Scheme, base_name(name)), {**parameters_of(name), **more}
    make: Callable[..., Design]
    # Imported here, since the solvers' libraries are slow to load.
    if reference:
        from dmrelay._design.reference import design as make
    else:
        from dmrelay._design.schemes import design as make
    if scheme == "sca":
        import_module("dmrelay._design.sca")  # before the clock starts

    with _numerics(scenario):
        start_s = time.perf_counter()
        design = make(scenario, scheme, **({} if reference else parameters))
    model = model_of(scenario, design)  # which shares no code with the solvers
    if scheme not in BASELINES and violations(model, _TOLERANCE):
        raise unsolved(scenario)
    return replace(design, scheme=name, solve_seconds=time.perf_counter() - start_s), model


@contextmanager
def _numerics(scenario: Scenario) -> Iterator[None]:
    """Set the threads for a solver, and turn its arithmetic faults into a SolverError."""
    threads = 1 if scenario.array.elements <= _ONE_THREAD_ELEMENTS else None
    try:
        with _blas().limit(limits=threads), np.errstate(all="raise", under="ignore"):
            yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise unsolved(scenario) from error


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
