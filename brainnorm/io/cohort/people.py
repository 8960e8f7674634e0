"""Which person and visit a subject stands for, as BIDS' and FreeSurfer's names tell."""

import hashlib
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from brainnorm.io.cohort.headings import ID_COLUMNS, SESSION_COLUMNS
from brainnorm.io.cohort.subjects import Cohort, Subject
from brainnorm.io.filenames import folded
from brainnorm.io.tables import column_key
from brainnorm.io.text import read_text
from brainnorm.problems import InputError, listing, warn

LONG = ".long."
"""FreeSurfer names a longitudinal run TIMEPOINT.long.BASE."""

Names = str | Path | Iterable[str]
"""Ids in a list, with commas between them, or in a text file with one on each line."""

_SAMPLE_BYTES = 1 << 12
# sub-control_01 is no BIDS name, and not the same person as sub-control_02.
_BIDS_NAME = re.compile(
    r"(sub-[^\W_]+)(_[a-z]+-[^_]+)*(_(T1w|T2w|FLAIR|UNIT1|dseg|probseg|mask|aseg))?"
)


def entities_in(name: str) -> dict[str, str]:
    """'sub-01_ses-a_T1w.nii' has {'sub': '01', 'ses': 'a'}."""
    pairs = (part.partition("-") for part in name.partition(".")[0].split("_"))
    return {key: value for key, _, value in pairs if key and value}


def entities_of(subject: Subject) -> dict[str, str]:
    """The BIDS entities of its scan's name, in order: `sub`, perhaps `ses`, `acq`, `run`, ...

    Empty unless the file is named by BIDS' rules, for this subject.
    """
    for column in ("image", "labels", "t2", "flair", "mask"):
        if isinstance(file := subject.values.get(column), Path) and "sub-" in file.name:
            entities = entities_in(file.name)
            if loosely(f"sub-{entities.get('sub')}") == loosely(_person_in(subject.id)):
                return entities
    return {}


def person_of(subject: Subject) -> str:
    """The same for all scans of one person: its column `person`, or else what its id tells."""
    return subject.text("person") or _person_in(subject.id)


def _person_in(name: str) -> str:
    if LONG in name:
        return name.partition(LONG)[2]
    return named[1] if (named := _BIDS_NAME.fullmatch(name)) else name.partition("_ses-")[0]


def session_in(name: str) -> str | None:
    return found[1] if (found := re.search(r"_ses-([^_]+)", name.partition(LONG)[0])) else None


def session_of(subject: Subject) -> str | None:
    """Its label, without `ses-`."""
    if named := session_in(subject.id) or entities_of(subject).get("ses"):
        return named
    listed = (subject.text(column) for column in SESSION_COLUMNS if column in subject.values)
    return next(filter(None, listed), "").removeprefix("ses-") or None


def names_of(subject: Subject) -> list[str]:
    """What another table may call it, from the most exact name to the person's."""
    timepoint = subject.id.partition(LONG)[0]
    person, session = _person_in(timepoint), session_of(subject)
    visit = [f"{person}_ses-{session}"] if session else []
    return list(dict.fromkeys([subject.id, timepoint, *visit, person, person_of(subject)]))


def loosely(name: str) -> str:
    """The same for 'sub-A1' and 'a1'."""
    return folded(name).removeprefix("sub-")


def repeated_people(subjects: Iterable[Subject]) -> dict[str, list[Subject]]:
    """Each person who is more than one of the subjects, with those subjects."""
    scans = defaultdict(list)
    for subject in subjects:
        scans[person_of(subject)].append(subject)
    return {person: own for person, own in scans.items() if len(own) > 1}


def warn_of_repeats(cohort: Cohort) -> None:
    if not (repeated := repeated_people(cohort)):
        return
    count = len(set(map(person_of, cohort)))
    warn(
        f"People repeat: the {len(cohort)} subjects are scans of {count} "
        f"{'person' if count == 1 else 'people'}, with several scans of {listing(list(repeated))}. "
        "A test that counts each scan as a person gives p-values that are too small. To keep one "
        "scan of each person, use --subjects or --exclude."
    )


def warn_of_shared_ages(cohort: Cohort) -> None:
    repeated = repeated_people(cohort)
    ages = {person: {s.values.get("age") for s in own} for person, own in repeated.items()}
    if same := [person for person, own in ages.items() if len(own) == 1 and None not in own]:
        warn(
            f"All scans of {listing(same)} have the same age. If time passed between them, give "
            "each its own age, in sessions.tsv or in a table with a column `session`."
        )


def warn_of_copies(cohort: Cohort) -> None:
    """Name subjects with the same T1. Only files of one size, and one middle, are read whole."""
    files = {s.id: file for s in cohort if isinstance(file := s.values.get("image"), Path)}
    groups = [list(files)]
    for mark_of in (_size, _middle, _digest):
        marks = defaultdict(list)
        for n, group in enumerate(groups):
            for subject in group:
                with suppress(OSError):  # Its subject fails by name when it is read.
                    marks[n, mark_of(files[subject])].append(subject)
        groups = [group for (_, mark), group in marks.items() if mark and group[1:]]
    if groups:
        warn(
            f"The same scan is there under several ids: {listing([' = '.join(g) for g in groups])}"
            ". Check their paths, or leave the copies out with --exclude."
        )


def _size(file: Path) -> int:
    """0 for what cannot be compared: a folder, a stub, or a header without its voxels."""
    size = file.stat().st_size
    return size if size > _SAMPLE_BYTES and file.suffix not in (".hdr", ".nhdr", ".mhd") else 0


def _middle(file: Path) -> int:
    with file.open("rb") as stream:
        stream.seek(file.stat().st_size // 2)
        return 1 + zlib.crc32(stream.read(_SAMPLE_BYTES))


def _digest(file: Path) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def chosen(cohort: Cohort, subjects: Names | None, exclude: Names | None) -> Cohort:
    """Only the `subjects`, if any are given, and none of `exclude`. The order stays."""
    if subjects is None and exclude is None:
        return cohort
    kept = set(cohort.ids) if subjects is None else _named(cohort, subjects, "to use")
    kept -= _named(cohort, exclude or (), "to exclude")
    if not kept:
        raise InputError("No subject is left to use. Check the subjects to use and to exclude.")
    return replace(cohort, subjects=tuple(subject for subject in cohort if subject.id in kept))


def _named(cohort: Cohort, names: Names, purpose: str) -> set[str]:
    """A person's name stands for all their scans."""
    exact, loose = defaultdict(set), defaultdict(set)
    for subject in cohort:
        for name in names_of(subject):
            exact[name].add(subject.id)
            loose[loosely(name)].add(subject.id)
    exact.update({subject: {subject} for subject in cohort.ids})

    wanted: list[str] = []
    for item in map(str, [names] if isinstance(names, str | Path) else names):
        if item in exact:
            wanted.append(item)
            continue
        text = read_text(Path(item)) if os.path.isfile(item) else item  # noqa: PTH113 (any length)
        lines = [line.strip() for line in text.splitlines() if not line.startswith("#")]
        if len(lines) > 1 and column_key(lines[0]) in ID_COLUMNS and lines[0] not in exact:
            del lines[0]  # A heading.
        for line in filter(None, lines):
            for part in [line] if line in exact else map(str.strip, re.split("[,;]", line)):
                wanted += [part] if loosely(part) in loose else part.split()
    if unknown := [name for name in wanted if loosely(name) not in loose]:
        raise InputError(
            f"The cohort has no subject {listing(unknown)} {purpose}. "
            f"Its subjects are {listing(cohort.ids)}."
        )
    return {subject for name in wanted for subject in exact.get(name) or loose[loosely(name)]}
