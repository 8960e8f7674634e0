"""Masks and label maps that a user has edited where they lie in an output folder.

A run takes them into its cohort, under the columns in which corrections can also be given.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from brainnorm.batch.checkpoints import PRIVATE, Checkpoints
from brainnorm.batch.digests import content_digest, file_digest, file_digests
from brainnorm.batch.output import OutputFolder, read_manifest, spare_name
from brainnorm.io.atomic import atomic_path, move
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.filenames import file_name_for
from brainnorm.problems import InputError, listing, warn
from brainnorm.studies import corrections_of

FORMAT_VERSION = 1
"""Of the record of which scan each editable file was made from."""
LABELLED_BY = "BrainNorm"
"""What the column `labelled_by` holds for a subject whose `labels` are ours."""
_LABELS = "corrected_labels"


class _Folder:
    """One study's output folder, if it is one."""

    def __init__(self, path: Path, command: str | None = None) -> None:
        self.path, manifest = path, read_manifest(path)
        self._places = corrections_of(command or manifest.command)
        self._written = manifest.files
        self._record = path / PRIVATE / "scans.json"
        self.scans = self._read_record() if self._places else {}

    def places(self, subject: Subject) -> dict[str, str]:
        """By column, the name of each file that may be edited."""
        stem = file_name_for(subject.id)
        return {column: place.format(stem) for column, place in self._places.items()}

    def is_edited(self, name: str) -> bool:
        file = self.path / name
        return file.is_file() and file_digest(file) not in self._written.get(name, [])

    def edited(self) -> list[str]:
        """Of anyone. A file that another program added, such as a smoothed copy, is not."""
        patterns = [place.format("*") for place in self._places.values()]
        ours = {*self._written, *self.scans}
        editable = (name for name in ours if any(fnmatchcase(name, own) for own in patterns))
        return sorted(filter(self.is_edited, editable))

    def suits(self, name: str, subject: Subject, column: str) -> bool:
        """Whether the scan is still the one that the file was made from. If not, it warns."""
        scan = _scan_digest(subject, column)
        if is_same := self.scans.get(name, scan) == scan:
            return is_same
        warn(
            f"The scan of {subject.id} has changed since {self.path / name} was made from it, so "
            "your edits of that file are set aside. Check the new result, and correct it again."
        )
        return False

    def waiting(self, name: str) -> Path:
        return self.path / PRIVATE / "waiting" / name

    def bring_back(self, name: str) -> None:
        if (waiting := self.waiting(name)).is_file():
            place = self.path / name
            place.parent.mkdir(parents=True, exist_ok=True)
            move(waiting, spare_name(place) if self.is_edited(name) else place, blamed=place)

    def write_record(self, scans: Mapping[str, str]) -> None:
        record = {"format_version": FORMAT_VERSION, "scans": scans}
        with atomic_path(self._record) as partial:
            partial.write_text(json.dumps(record, indent=1), encoding="utf-8")

    def _read_record(self) -> dict[str, str]:
        """Releases before 0.2.0 kept none. Their edits are checked only by their overlap."""
        try:
            record = json.loads(self._record.read_text(encoding="utf-8"))
            if int(record["format_version"]) <= FORMAT_VERSION:
                return dict(record["scans"])
        except (OSError, ValueError, KeyError, TypeError):
            return {}
        raise InputError(f"{self.path} was written by a newer BrainNorm. Choose another folder.")


def with_edits(cohort: Cohort, checkpoints: Checkpoints, *, only_read: bool = False) -> Cohort:
    """The cohort, with what was edited in the output folder that the checkpoints belong to.

    `labels` that are BrainNorm's own, as in the cohort.csv of `label`, count as corrections too.
    With `only_read`, an edit that waits for its subject is used where it waits.
    """
    root = checkpoints.output_folder
    # In a run, `agsn` may have a folder `label` of its own.
    patterns = PRIVATE, f"*/*/{PRIVATE}", f"*/{PRIVATE}"
    paths = [own.parent for one in patterns for own in sorted(root.glob(one))] if root else []
    folders = {path: _Folder(path) for path in paths}
    parts, subjects, edited = list(folders.values()), [], defaultdict(list)
    for subject in cohort:
        edits: dict[str, Path] = {}
        found = (_edits_in(part, subject, only_read) for part in parts)
        for column, file in (edit for own in found for edit in own.items()):
            if file_digest(edits.setdefault(column, file)) != file_digest(file):
                raise InputError(f"{edits[column]} and {file} were both edited. Delete one.")
        for column in edits:
            edited[column].append(subject.id)
        if _LABELS not in (*edits, *subject.values):
            edits |= _given_labels(subject, folders)
        subjects.append(replace(subject, values={**subject.values, **edits}) if edits else subject)
    for column, ids in edited.items():
        warn(
            f"Your edits are used as the `{column}` of {listing(ids)}. To have an automatic result "
            "back, delete the edited file and run again."
        )
    return replace(cohort, subjects=tuple(subjects))


def _edits_in(folder: _Folder, subject: Subject, only_read: bool) -> dict[str, Path]:
    edits = {}
    for column, name in folder.places(subject).items():
        if not only_read:
            folder.bring_back(name)
        is_waiting = folder.waiting(name).is_file()
        given = subject.values.get(column)
        file = folder.waiting(name) if is_waiting else folder.path / name
        is_edited = is_waiting or folder.is_edited(name)
        if is_edited and (_is(given, file) or folder.suits(name, subject, column)):
            edits[column] = file
            if given is not None and not _is(given, file):
                warn(f"{file} was edited, so it is used and the cohort's `{column}` is not.")
    return edits


def _given_labels(subject: Subject, folders: dict[Path, _Folder]) -> dict[str, Any]:
    """Those that lie in an output folder and were not edited are found again, as corrected."""
    labels = subject.values.get("labels")
    if labels is None or subject.text("labelled_by") != LABELLED_BY:
        return {}
    if isinstance(labels, Path) and (path := labels.parent.parent).joinpath(PRIVATE).is_dir():
        folder = folders.get(path) or folders.setdefault(path, _Folder(path))
        name = labels.relative_to(path).as_posix()
        if not (folder.is_edited(name) and folder.suits(name, subject, _LABELS)):
            return {}
    return {_LABELS: labels}


@contextmanager
def keeping_edits(output: OutputFolder, cohort: Cohort) -> Iterator[None]:
    """Publish the folder within this block.

    The edits that the cohort used stay as they are. Those of anyone who is not in the cohort leave
    the results, and wait until that subject is back.
    """
    folder, present, made = _Folder(output.path, output.command), set(), {}
    for subject in cohort:
        for column, name in folder.places(subject).items():
            present.add(name)
            if _is(subject.values.get(column), output.path / name):
                output.keep(name)
                made[name] = folder.scans.get(name) or _scan_digest(subject, column)
            elif name in output.names:
                made[name] = _scan_digest(subject, column)
    for name in folder.edited():
        if name not in present:
            (waiting := folder.waiting(name)).parent.mkdir(parents=True, exist_ok=True)
            move(output.path / name, waiting, blamed=output.path / name)
            warn(f"{output.path / name} was edited. It waits in {waiting} for its subject.")
    yield
    if made:
        folder.write_record(folder.scans | made)


def _is(given: object, file: Path) -> bool:
    with suppress(OSError):
        return isinstance(given, Path) and given.samefile(file)
    return False


def _scan_digest(subject: Subject, column: str) -> str:
    """Of the scan that the column's outline is drawn on, whatever its file is called."""
    scan = subject.values.get("t2" if column == "icv_t2_mask" else "image")
    return content_digest(file_digests(scan) if isinstance(scan, Path) else scan)
