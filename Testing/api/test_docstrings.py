"""Every public function and class has a numpydoc docstring that names all its parameters."""

import dataclasses
import inspect
import re
from types import ModuleType

import pytest

import brainnorm


def public(package):
    for name in package.__all__:
        value = getattr(package, name)
        if isinstance(value, ModuleType):
            yield from public(value)
        elif callable(value):
            yield pytest.param(value, id=f"{package.__name__}.{name}")


def described(text):
    """The names that head an entry of any section."""
    heads = re.findall(r"^\*{0,2}(\w+(?:, \w+)*)(?: : .*)?$", text, re.MULTILINE)
    return {name for head in heads for name in head.split(", ")}


@pytest.mark.parametrize("thing", list(public(brainnorm)))
def test_the_docstring_has_a_summary_an_example_and_every_parameter(thing):
    text = inspect.getdoc(thing)
    assert text.partition("\n\n")[0].count("\n") == 0 and "Examples\n--------\n>>> " in text
    if not inspect.isclass(thing):
        signature = inspect.signature(thing)
        names = set(signature.parameters)
        assert ("Returns\n-------" in text) == (signature.return_annotation is not None)
    elif dataclasses.is_dataclass(thing):
        names = set(vars(thing).get("__annotations__", ()))
    else:
        names = set(inspect.signature(thing).parameters) if "Parameters" in text else set()
    assert {name for name in names if not name.startswith("_")} <= described(text)
