"""The built-in atlas's parcels, as people name them. Tables keep the names without spaces."""

import functools
import re

from brainnorm.reference import load_reference
from brainnorm.reference.structures import GROUPS, NAMES


def readable(parcel: str | None) -> str:
    """Such as 'Pars opercularis'. A parcel of any other scheme keeps its name."""
    gyrus, _, third = (parcel or "").partition("-")
    if name := _names().get(gyrus):
        return f"{name}, {third}" if third else name
    return parcel or ""


def as_in_tables(parcel: str) -> str:
    """The reverse of `readable`. It takes the names that `brainnorm label` gives, too."""
    bare = re.sub(r"(?i)^(left|right) ", "", parcel.strip())
    name, _, third = bare.casefold().partition(", ")
    gyrus = next((gyrus for gyrus, own in _names().items() if own.casefold() == name), None)
    return parcel if gyrus is None else f"{gyrus}-{third}".removesuffix("-")


@functools.cache
def _names() -> dict[str, str]:
    short = load_reference().names
    return {
        short[label].removesuffix("_L"): NAMES[label].removeprefix("Left ").capitalize()
        for label in GROUPS["Left cerebral cortex"]
    }
