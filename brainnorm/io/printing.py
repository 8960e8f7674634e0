"""How a result shows itself at a prompt, and in a notebook."""

import base64
import dataclasses
import html
from collections import Counter
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from brainnorm.io.tables import Table, preview
from brainnorm.problems import listing
from brainnorm.space.image import Image

T = TypeVar("T", bound=type)

_LONGEST_LINE = 76
_MOST_WARNINGS = 3


def printable(kind: T) -> T:
    """Make a dataclass print a line for each public field, and not all that it holds."""
    for name, method in (("__repr__", _as_text), ("_repr_html_", _as_html)):
        setattr(kind, name, method)
    return kind


def _as_text(result: Any) -> str:
    lines = [f"  {name}: {_in_brief(value)}" for name, value in _fields(result).items()]
    return "\n".join([_title(result), *lines, *(f"  {line}" for line in _warnings(result))])


def _as_html(result: Any) -> str:
    """The same, after its first image and its first table, which are its main ones."""
    fields = _fields(result)
    parts = [f"<p><b>{html.escape(_title(result))}</b></p>"]
    parts += [f"<p>{html.escape(line)}</p>" for line in _warnings(result)]
    for kind in (Image, Table):
        if found := _first(fields, kind):
            parts.append(f"<p><code>{html.escape(found[0])}</code></p>{_shown(found[1])}")
    items = (
        f"<li><code>{name}</code>: {html.escape(_in_brief(value))}</li>"
        for name, value in fields.items()
    )
    is_all = len(parts) == 1
    details = f"<details{' open' if is_all else ''}><summary>Attributes</summary>"
    return "".join([*parts, details, "<ul>", *items, "</ul></details>"])


def _fields(result: Any) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(result))
    values = {
        name: getattr(result, name) for name in names if name[0] != "_" and name != "warnings"
    }
    return {name: value for name, value in values.items() if value is not None}


def _title(result: Any) -> str:
    kind = type(result)
    package = kind.__module__.split(".")[1]
    title = f"{package}.Result" if kind.__name__ == "Result" else kind.__name__
    if not isinstance(subjects := getattr(result, "subjects", None), Table):
        return title
    counts = Counter(subjects["status"])
    said = (
        f"{counts[status]:,} {status}" for status in ("ok", "warning", "failed") if counts[status]
    )
    return f"{title} (subjects: {', '.join(said)})"


def _warnings(result: Any) -> list[str]:
    said = list(getattr(result, "warnings", ()))
    lines = [f"Warning: {_cut(text, 3 * _LONGEST_LINE)}" for text in said[:_MOST_WARNINGS]]
    return lines + ([f"`warnings` has all {len(said)}."] if said[_MOST_WARNINGS:] else [])


def _first(fields: Mapping[str, Any], kind: type) -> tuple[str, Any] | None:
    """A mapping that is no dict may read each of its values from disk, and is left alone."""
    for name, value in fields.items():
        if isinstance(value, dict) and value:
            name, value = f"{name}[{next(iter(value))!r}]", next(iter(value.values()))
        if isinstance(value, kind) and value and name != "subjects":
            return name, value
    return None


def _shown(value: Image | Table) -> str:
    if isinstance(value, Table):
        return value._repr_html_()
    picture = base64.b64encode(value._repr_png_()).decode()
    return f'<img alt="Three slices through its middle" src="data:image/png;base64,{picture}">'


def _in_brief(value: Any) -> str:
    if isinstance(value, Table):
        return f"Table of {preview.size_of(value.columns, value.rows)}"
    if isinstance(value, np.ndarray):
        return f"array of shape {value.shape}"
    if isinstance(value, Mapping):
        return _cut(f"by {listing([repr(key) for key in value], 6)}") if value else "none"
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, tuple | list):
        is_plain = all(isinstance(item, str | Real) for item in value)
        return (
            _cut(listing(list(map(_in_brief, value))) or "none")
            if is_plain
            else f"{len(value)} items"
        )
    if isinstance(value, str | Real | Path):
        return _cut(str(value))
    is_brief = type(value).__name__ in ("Cohort", "Image", "Mesh")
    return _cut(repr(value).strip("<>")) if is_brief else type(value).__name__


def _cut(text: str, longest: int = _LONGEST_LINE) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"
