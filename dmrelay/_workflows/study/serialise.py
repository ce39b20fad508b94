"""A user's scheme, made ready for workers that share no disk and no modules with this process."""

import pickle
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

from dmrelay._design import user
from dmrelay._design.choice import UserScheme
from dmrelay._errors import InputError
from dmrelay._scenario.scenario import Scenario


@dataclass(frozen=True)
class _Packed:
    content: bytes

    def __call__(self, scenario: Scenario, /, **parameters: Any) -> Any:
        return pickle.loads(self.content)(scenario, **parameters)


def shipped(scheme: UserScheme) -> UserScheme:
    """A file travels as its pinned source, and a function by value, with what it refers to."""
    import cloudpickle

    if scheme.function is None:
        return scheme
    inner = scheme.function.func if isinstance(scheme.function, partial) else scheme.function
    module = sys.modules.get(getattr(inner, "__module__", ""))
    file = getattr(module, "__file__", None)
    with ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        if module and file and not user.is_library(file) and module.__name__ not in registered:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            content = cloudpickle.dumps(scheme.function)
        except Exception as error:
            raise InputError(
                f"{scheme}: cannot be sent to workers: {error}. Give workers=1, or put it in a "
                "file and name it as file.py:function."
            ) from error
    packed = scheme.renamed(scheme)
    packed.function = _Packed(content)
    return packed
