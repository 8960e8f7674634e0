"""The public Python names. Users' scripts depend on each line of names.txt, so it only grows.

Making each addition deliberate is its job. test_releases.py checks that nothing was lost.
Run this file as a script to write names.txt again.
"""

import inspect
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

import brainnorm
from helpers.python_surface import MADE_BY_USERS, members, public_parameters

PINNED = Path(__file__).with_name("names.txt")


def signature(function):
    return str(
        inspect.Signature([p.replace(annotation=p.empty) for p in public_parameters(function)])
    )


def shown(value):
    """A mapping's sets are sorted, since their own order may change."""
    if isinstance(value, Mapping):
        return {k: sorted(v) if isinstance(v, frozenset) else v for k, v in value.items()}
    return value


def lines(package):
    for name in sorted(package.__all__):
        value, full = getattr(package, name), f"{package.__name__}.{name}"
        if isinstance(value, ModuleType):
            yield from lines(value)
        elif inspect.isclass(value):
            yield full + (signature(value) if name in MADE_BY_USERS else "")
            yield from (
                f"    {own}{signature(method) if method else ''}" for own, method in members(value)
            )
        elif callable(value):
            yield full + signature(value)
        else:
            yield full if name == "__version__" else f"{full} = {shown(value)}"


def test_the_public_names_and_signatures_are_as_pinned():
    assert list(lines(brainnorm)) == PINNED.read_text("utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join([*lines(brainnorm), ""]), "utf-8")
