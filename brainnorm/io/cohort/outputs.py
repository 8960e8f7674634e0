"""Telling BrainNorm's own results from the scans beside them, so that none becomes a subject."""

import functools
import json
import os
import re
from collections.abc import Collection, Sequence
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


def files_written_in(folder: Path) -> set[Path]:
    try:
        manifest = json.loads((folder / _PRIVATE / "manifest.json").read_text(encoding="utf-8"))
        return {folder / name for name in manifest["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def is_among(file: Path, written: Collection[Path]) -> bool:
    """Also the user's version of one, which is kept under another name."""
    return bool(written) and file.with_name(_KEPT_EDIT.sub("", file.name) or file.name) in written


def _with_their_folders(folder: Path) -> set[Path]:
    """The files that were written in a folder, and the subfolders that hold them."""
    files = files_written_in(folder)
    return files | {above for file in files for above in file.parents if folder in above.parents}


def without_outputs(paths: Sequence[Path]) -> list[Path]:
    """A pattern such as `scans/*` also matches the results that were written among the scans.

    Results that are given on their own, or from a folder elsewhere, were asked for, and stay.
    """
    if len(paths) < 2:
        return list(paths)
    written = functools.cache(_with_their_folders)

    @functools.cache
    def writers_above(folder: Path) -> list[Path]:
        return [above for above in (folder, *folder.parents) if written(above)]

    def writer_of(path: Path) -> Path | None:
        return next((f for f in writers_above(path.parent) if is_among(path, written(f))), None)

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
