"""The manual's reference is built from the docstrings of the public names."""

import inspect
import re

import pytest

import dmrelay
from tests.support import ROOT

FUNCTIONS = [name for name in dmrelay.__all__ if name.islower()]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_of_a_public_function_is_explained(name):
    function = getattr(dmrelay, name)
    explained = re.findall(r"^ +\**(\w+):", inspect.getdoc(function), re.MULTILINE)
    assert not inspect.signature(function).parameters.keys() - set(explained)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_says_what_it_returns(name):
    function = getattr(dmrelay, name)
    returns_nothing = inspect.signature(function).return_annotation is None
    assert returns_nothing or re.search("^(Returns|Yields):$", inspect.getdoc(function), re.M)


def test_the_page_on_python_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in dmrelay.__all__ if f"`{name}`" not in page] == []
