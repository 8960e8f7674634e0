"""Taking over the subjects, corrections, verdicts and finished work of an earlier output folder.

That folder is only read.
"""

import os
import re
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainnorm.batch import build
from brainnorm.batch.checkpoints import PRIVATE, Checkpoints
from brainnorm.batch.edits import with_edits
from brainnorm.io.cohort import Cohort, CohortSource, Request, Subject, read_cohort, verdicts
from brainnorm.io.cohort.verdicts import Verdict
from brainnorm.io.filenames import file_name_for
from brainnorm.io.results import SavedResult, load
from brainnorm.normalization.targets import BUILT_IN
from brainnorm.problems import InputError, warn

_OF_A_HEAD = "head-*"
_NEXT_REASON = re.compile(r" (?=\[[a-z]+(?:, [a-z]+)*\] )")


def read_scans(source: CohortSource) -> Cohort:
    """As `read_cohort`, but the output folder of `run` stands for the cohort that it was given."""
    request = source if isinstance(source, Request) else Request(source)
    given = request.source
    given = given[0] if isinstance(given, list) and len(given) == 1 else given
    if isinstance(given, str | os.PathLike) and (saved := _saved(Path(given))):
        request = replace(request, source=_cohort_of(saved) or request.source)
    return read_cohort(request)


def folder_to_reuse(given: Any, cohort: Cohort, own: Checkpoints) -> Path | None:
    """The one that is given; or that holds the output folder; or that the cohort comes from."""
    if given is not None:
        if not _holds_work(folder := Path(given).absolute()):
            raise InputError(
                f"{given} holds no finished work of BrainNorm to reuse. Give the output folder of "
                "`run`, `label` or `normalize`, with its hidden folder."
            )
        return None if folder == own.output_folder else folder
    places = [own.output_folder.parent] if own.output_folder else []
    if source := cohort.source:
        places += [source, source.parent, source.parent.parent]
    return next((p for p in places if p != own.output_folder and _holds_work(p)), None)


def taken_over(cohort: Cohort, folder: Path, own: Checkpoints) -> Cohort:
    """The cohort with the folder's edits and verdicts. Its heads' checkpoints become `own` too."""
    theirs = folder / PRIVATE / "checkpoints"
    cohort = with_edits(cohort, Checkpoints(theirs), only_read=True)
    note = folder / PRIVATE / "computed-by.txt"
    if note.is_file() and note.read_bytes() != build.stamp().encode():
        warn(f"Another version of BrainNorm wrote {folder}, so each head is analysed again.")
    else:
        borrow(theirs, own, cohort.ids)
    saved = _saved(folder)
    if saved is None or saved.summary["command"] == "regions":
        return cohort
    said = _verdicts_in(saved, cohort)
    subjects = (
        replace(s, values={**s.values, verdicts.COLUMN: said[s.id]})
        if s.id in said and verdicts.COLUMN not in s.values and not _is_judged(cohort, folder)
        else s
        for s in cohort
    )
    return replace(cohort, subjects=tuple(subjects))


def _is_judged(cohort: Cohort, folder: Path) -> bool:
    """Whether the cohort is one of the folder's tables, in which a user may overrule a verdict."""
    return cohort.source is not None and folder in cohort.source.parents


def borrow(theirs: Path, own: Checkpoints, subjects: Collection[str]) -> None:
    """A link is safe: a record is never changed in place, and is used only if its key fits."""
    assert own.folder is not None
    for step in theirs.glob(_OF_A_HEAD) if theirs != own.folder else ():
        for name in (f"{file_name_for(subject)}.npz" for subject in subjects):
            source, place = step / name, own.folder / step.name / name
            if source.is_file() and not (place.is_file() and _time(place) >= _time(source)):
                place.parent.mkdir(parents=True, exist_ok=True)
                place.unlink(missing_ok=True)
                try:
                    os.link(source, place)
                except OSError:
                    shutil.copy2(source, place)


def _time(file: Path) -> int:
    return file.stat().st_mtime_ns


def _holds_work(folder: Path) -> bool:
    return any((folder / PRIVATE / "checkpoints").glob(_OF_A_HEAD))


def _saved(folder: Path) -> SavedResult | None:
    if (folder / "subjects.csv").is_file():
        with suppress(InputError):
            return load(folder)
    return None


def _files_in(saved: SavedResult) -> Mapping[str, Mapping[str, str]]:
    return saved.summary.get("inputs", {}).get("files", {})


def _cohort_of(saved: SavedResult) -> Cohort | None:
    """None if its scans lie within it, since it is then a folder of scans too."""
    files = _files_in(saved)
    scans = [Path(own["image"]) for own in files.values() if "image" in own]
    if not scans or any(saved.folder in scan.parents for scan in scans):
        return None
    described: dict[str, dict[str, Any]] = {}
    if saved.summary["command"] == "run":
        columns = (table := saved.measures).columns
        covariates = columns[columns.index("reason") + 1 : columns.index("doubt")]
        described = {row["subject"]: {c: row[c] for c in covariates} for row in table}
    elif (saved.folder / "cohort.csv").is_file():
        listed = read_cohort(saved.folder / "cohort.csv")
        described = {
            s.id: {c: v for c, v in s.values.items() if isinstance(v, str | int | float)}
            for s in listed
        }
    subjects = []
    for subject in saved.subjects["subject"]:
        # Its edits are found again where they lie, unless they were deleted since.
        paths = {column: Path(file) for column, file in files.get(subject, {}).items()}
        own = {c: file for c, file in paths.items() if saved.folder not in file.parents}
        subjects.append(Subject(subject, described.get(subject, {}) | own))
    return Cohort(tuple(subjects), saved.folder)


def _verdicts_in(saved: SavedResult, cohort: Cohort) -> dict[str, Verdict]:
    """Of those whose T1 is still the same file, without what `regions` itself said then."""
    files, said = _files_in(saved), {}
    scans = {subject.id: subject.values.get("image") for subject in cohort}
    for row in saved.subjects:
        scan, then = scans.get(row["subject"]), files.get(row["subject"], {}).get("image", "")
        reasons = _NEXT_REASON.split(row["reason"] or "")
        reason = " ".join(own for own in reasons if not own.startswith("[regions] "))
        with suppress(OSError):
            is_same = isinstance(scan, Path) and then and scan.samefile(then)
            if reason and is_same and _time(Path(then)) <= _time(saved.folder / "summary.json"):
                said[row["subject"]] = Verdict.of_cells(row["status"], reason)
    return said


def target_of(folder: Path | None) -> str | None:
    """The space that its scans were normalized to, if they were."""
    saved = _saved(folder) if folder else None
    target = saved.summary.get("inputs", {}).get("target") if saved else None
    return BUILT_IN.get(str(target), target)


def studies_in(folder: Path) -> list[str]:
    """Those of the run whose output folder it is, if it is one."""
    saved = _saved(folder)
    return saved.summary.get("results", {}).get("studies", []) if saved else []
