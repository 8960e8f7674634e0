"""Telling BrainNorm's own results from the scans beside them, so that none becomes a subject."""

import functools
import json
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from brainnorm.io.cohort.passed_over import pass_over

_PRIVATE = ".brainnorm"
_KEPT_EDIT = re.compile(r"\.edited-\d+(?=\.)")
REASON = "written by BrainNorm"


def is_output_folder(folder: Path) -> bool:
    """Also one that was copied without its hidden files."""
    has = functools.partial(os.path.join, folder)
    return os.path.isdir(has(_PRIVATE)) or (  # noqa: PTH112 (several times as fast)
        os.path.isfile(has("summary.json")) and os.path.isfile(has("report.html"))  # noqa: PTH113
    )


def written_in(folder: Path) -> Callable[[str], bool]:
    """What tells whether a file or subfolder of this name was written by BrainNorm."""
    try:
        manifest = json.loads((folder / _PRIVATE / "manifest.json").read_text(encoding="utf-8"))
        names = {name.partition("/")[0] for name in manifest["files"]}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        names = set()
    return lambda name: bool(names) and _KEPT_EDIT.sub("", name) in names


def without_outputs(paths: Sequence[Path]) -> list[Path]:
    """A pattern such as `scans/*` also matches the results that were written among the scans.

    Results that are given on their own, or from a folder elsewhere, were asked for, and stay.
    """
    if len(paths) < 2:
        return list(paths)
    written = functools.cache(written_in)

    @functools.cache
    def writer_of(path: Path) -> Path | None:
        if path == path.parent:
            return None
        return path.parent if written(path.parent)(path.name) else writer_of(path.parent)

    writers = {
        path: writer_of(path) or (path if is_output_folder(path) else None) for path in paths
    }
    folders = {path.parent for path, writer in writers.items() if writer is None}
    if not any(writers.values()) or len({folder.anchor for folder in folders}) != 1:
        return list(paths)
    top = os.path.commonpath(list(folders))
    ours = {path for path, writer in writers.items() if writer and writer.is_relative_to(top)}
    pass_over(sorted(ours), REASON)
    return [path for path in paths if path not in ours]
