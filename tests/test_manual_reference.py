"""The manual's reference is built from the docstrings of the public names."""

import inspect
import re

import pytest

import dmrelay

FUNCTIONS = [name for name in dmrelay.__all__ if name.islower()]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_of_a_public_function_is_explained(name):
    function = getattr(dmrelay, name)
    explained = re.findall(r"^ +\**(\w+):", inspect.getdoc(function), re.MULTILINE)
    assert not inspect.signature(function).parameters.keys() - set(explained)
