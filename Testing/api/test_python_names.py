"""The public Python names. Users' scripts depend on each line of names.txt, so it only grows.

A parameter may be added if it has a default and comes last. Nothing else in a line may change.
"""

import dataclasses
import inspect
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

import brainnorm

PINNED = Path(__file__).with_name("names.txt")
# Users make these themselves. The other classes they only get back.
MADE_BY_USERS = (
    *("Affine", "Cohort", "Hemisphere", "Image", "Mesh", "Parcellation", "Points", "Runner"),
    *("Segmentation", "Settings", "Sizes", "Subject", "Table"),
)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    public = (p for p in parameters if p.name != "self" and not p.name.startswith("_"))
    bare = [p.replace(annotation=p.empty) for p in public]
    return str(inspect.Signature(bare))


def members(kind):
    own = {}
    for base in kind.__mro__:
        if base.__module__.startswith("brainnorm"):
            own |= dict.fromkeys([*vars(base), *vars(base).get("__annotations__", ())])
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
    for name in sorted(name for name in own if not name.startswith("_")):
        value = None if name in fields else getattr(kind, name, None)
        is_method = inspect.isfunction(value) or inspect.ismethod(value)
        yield name + (signature(value) if is_method else "")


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
            yield from (f"    {member}" for member in members(value))
        elif callable(value):
            yield full + signature(value)
        else:
            yield full if name == "__version__" else f"{full} = {shown(value)}"


def test_the_public_names_and_signatures_are_as_pinned():
    assert list(lines(brainnorm)) == PINNED.read_text("utf-8").splitlines()
