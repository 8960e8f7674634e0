"""How a report came to be: its command line, date, inputs and settings."""

import os
import shlex
import subprocess
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from brainnorm.report.wording import counted

_COMMAND_LINE: ContextVar[str] = ContextVar("command_line", default="")
_MOST_LISTED = 12


@contextmanager
def started_by(words: Sequence[str]) -> Iterator[None]:
    """The reports that are written within the block state this command line."""
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    token = _COMMAND_LINE.set(quote(["brainnorm", *words]))
    try:
        yield
    finally:
        _COMMAND_LINE.reset(token)


@dataclass(frozen=True)
class Provenance:
    command_line: str
    """Empty when Python or Slicer ran the study."""
    date: str
    inputs: Mapping[str, str]
    settings: str

    @staticmethod
    def now(inputs: Mapping[str, Any], settings: Mapping[str, Any]) -> "Provenance":
        """From the `inputs` and `settings` of `summary.json`."""
        shown = {
            name: _counted_files(value) if name == "files" else _text(value)
            for name, value in inputs.items()
            if value
        }
        return Provenance(
            _COMMAND_LINE.get(),
            datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z"),
            {name.replace("_", " ").capitalize(): text for name, text in shown.items()},
            "; ".join(f"{name}: {_text(value)}" for name, value in settings.items()),
        )


def _counted_files(files: Mapping[str, Mapping[str, Any]]) -> str:
    counts = Counter(column for own in files.values() for column in own)
    kinds = ", ".join(counted(count, f"`{column}` file") for column, count in counts.items())
    return f"{kinds}. Each is named in summary.json."


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{name} = {_text(item)}" for name, item in value.items()]
    if isinstance(value, list):
        more = [f"and {len(value) - _MOST_LISTED:,} more"] if len(value) > _MOST_LISTED else []
        return ", ".join([*map(_text, value[:_MOST_LISTED]), *more]) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "not set" if value is None or value == "" else str(value)
