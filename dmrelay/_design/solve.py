"""From a scenario to a design that has been checked."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import cast

import numpy as np
from threadpoolctl import ThreadpoolController

from dmrelay._design import user
from dmrelay._design.choice import SchemeFunction, UserScheme, choose
from dmrelay._design.constraints import violations
from dmrelay._design.design import Design, Scheme
from dmrelay._design.problem import unsolved
from dmrelay._design.summary import model_of, warnings_of
from dmrelay._errors import InputError
from dmrelay._model.model import Model
from dmrelay._scenario.scenario import Scenario

_log = logging.getLogger("dmrelay._design")
_quiet = ContextVar("quiet", default=False)

_TOLERANCE = 1e-6  # on each constraint, relative
_ONE_THREAD_ELEMENTS = 256  # up to here, BLAS threads only get in each other's way


def solve(
    scenario: Scenario, scheme: str | SchemeFunction = "srm", *, reference: bool = False
) -> Design:
    """The relay's weights for a scenario, checked against its power and harvest.

    `scheme` is a built-in name, "file.py:function", or a function that takes the scenario and
    returns `(W, F)` or a Design. If your own breaks a constraint, that is a warning.
    `reference` solves the paper's own N^2 x N^2 program in cvxpy instead, which is slow.
    Raises InfeasibleError if the harvest is out of reach. Warnings are logged.

    >>> round(dmrelay.solve(dmrelay.load_scenario()).upper_bound, 3)
    1.622
    """
    try:
        name = choose(scheme)
    except InputError as error:
        raise InputError(f"scheme: {error}") from None
    if isinstance(name, UserScheme):
        if reference:
            raise InputError(f"the paper has no program for {name}. Drop the reference option.")
        design = _by_user(scenario, name.pinned())
        model = model_of(scenario, design)
    else:
        design, model = _built_in(scenario, cast(Scheme, name), reference)
    if not _quiet.get():
        for warning in warnings_of(model, design, quick=True):
            _log.warning("%s: %s", scenario.origin, warning)
    return design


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


def _built_in(scenario: Scenario, scheme: Scheme, reference: bool) -> tuple[Design, Model]:
    # Imported here, since the solvers' libraries are slow to load.
    if reference:
        from dmrelay._design.reference import design as make
    else:
        from dmrelay._design.schemes import design as make
    if scheme == "sca":
        import_module("dmrelay._design.sca")  # before the clock starts

    threads = 1 if scenario.array.elements <= _ONE_THREAD_ELEMENTS else None
    with _blas().limit(limits=threads):
        start_s = time.perf_counter()
        try:
            with np.errstate(all="raise", under="ignore"):
                design = make(scenario, scheme)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise unsolved(scenario) from error
        # By code that shares nothing with the solvers.
        if violations(model := model_of(scenario, design), _TOLERANCE):
            raise unsolved(scenario)
    return replace(design, solve_seconds=time.perf_counter() - start_s), model


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
