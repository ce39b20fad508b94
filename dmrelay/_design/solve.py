"""From a scenario to a design that has been checked."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
from dmrelay._errors import InputError, option
from dmrelay._model.model import Model
from dmrelay._scenario.scenario import Scenario

_TOLERANCE = 1e-6  # on each constraint, relative
_ONE_THREAD_ELEMENTS = 256  # up to here, BLAS threads only get in each other's way


def design_for(
    scenario: Scenario,
    scheme: str | SchemeFunction = "srm",
    *,
    reference: bool = False,
    **parameters: Any,
) -> Design:
    """`dmrelay.solve` with no warnings, for a caller that shows them in its own way."""
    try:
        name = with_parameters(choose(scheme), parameters)
    except InputError as error:
        raise InputError(f"scheme: {error}") from None
    if not isinstance(name, UserScheme):
        return _built_in(scenario, name, reference)
    if reference:
        raise InputError(f"the paper has no program for {name}. Drop {option('reference')}.")
    return user.design(scenario, name)


def redesign(scenario: Scenario, scheme: str | SchemeFunction, movement_deg: float = 0.0) -> Model:
    """The model of a design for a receiver that moves.

    `worst-case` widens the AN's null for an error of `movement_deg` rms in the receiver's angle.
    """
    from dmrelay._design.worst_case import quick_worst_case

    name = choose(scheme)
    if name == "worst-case" and scenario.guard:
        with _numerics(scenario):
            model = quick_worst_case(scenario, movement_deg)
        if model and not violations(model, _TOLERANCE):
            return model
    if base_name(name) == "worst-case":
        return _built_in(scenario, name, movement_deg=movement_deg).model
    return design_for(scenario, name).model


def _built_in(scenario: Scenario, name: str, reference: bool = False, **more: float) -> Design:
    scheme = cast(Scheme, base_name(name))
    make: Callable[..., Design]
    # The solvers' libraries are slow to load, so they are imported here, before the clock starts.
    if reference:
        from dmrelay._design.reference import design as make
    else:
        from dmrelay._design.schemes import design as make
    if scheme == "sca":
        import_module("dmrelay._design.sca")

    with _numerics(scenario):
        start_s = time.perf_counter()
        design = make(scenario, scheme, **parameters_of(name), **more)
    seconds = time.perf_counter() - start_s
    design = replace(design, scheme=name, solve_seconds=seconds, scenario=scenario)
    # The model shares no code with the solvers, so it checks them.
    if scheme not in BASELINES and violations(design.model, _TOLERANCE):
        raise unsolved(scenario)
    return design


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
