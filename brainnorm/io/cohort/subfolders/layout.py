"""Which of the folders under a study's are people, and which only gather people."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from brainnorm.io.cohort.passed_over import pass_over
from brainnorm.io.cohort.subfolders import names
from brainnorm.io.cohort.subfolders.choosing import Candidate, choose
from brainnorm.io.cohort.subfolders.walking import Folder, Scan
from brainnorm.problems import listing, warn


@dataclass(frozen=True)
class Person:
    """A loose file, or a folder with all the scans under it."""

    name: str
    place: Path
    scans: list[Candidate]
    is_loose: bool = False
    visit: str | None = None
    """If a folder above it is named after one."""


def person_in(folder: Folder, name: str = "", visit: str | None = None) -> Person:
    scans = [Candidate(scan, folder.path) for scan in folder.all_scans()]
    return Person(name or folder.name, folder.path, scans, visit=visit)


def people_in(top: Folder, files_are: str) -> list[Person]:
    return [person_in(top)] if _is_one_person(top) else list(_people(top, files_are, True, None))


def _is_one_person(top: Folder) -> bool:
    """Whether it is a DICOM folder, or nothing under it is named after anyone else."""
    if top.scans:
        return all(scan.slices for scan in top.scans) and not top.children
    scans = [Candidate(scan, top.path) for scan in top.all_scans()]
    if all(c.scan.slices for c in scans) and len(scans) > 1:
        exams = {(c.scan.header.patient, c.scan.header.study) for c in scans}
        is_one = len(exams) == 1 and all(exams.pop())
    else:
        said = ([*c.folders, *([] if c.scan.slices else [c.name])] for c in scans)
        is_one = all(names.is_plain(name) for own in said for name in own) and all(
            names.role_of(c.name) or names.is_plain(c.name, digits_too=False) for c in top.children
        )
    return is_one and "image" in choose(scans, "image").files


def _people(folder: Folder, files_are: str, is_top: bool, visit: str | None) -> Iterator[Person]:
    loose = [scan for scan in folder.scans if not scan.slices]
    pass_over((s.path for s in folder.scans if s.slices), "DICOM that is in no person's subfolder")
    if not is_top or (folder.children and not _are_people(loose, files_are)):
        unfit = [scan for scan in loose if not _fits(scan.name, files_are)]
        pass_over((scan.path for scan in unfit), "named as another kind of image")
        loose = [scan for scan in loose if scan not in unfit]
    for scan in loose:
        yield Person(scan.name, scan.path, [Candidate(scan, folder.path)], True, visit)

    children = _without_those_aside(folder.children, loose, files_are)
    unnamed = [child for child in children if not _is_named_as_many(child)]
    all_hold_people = not loose and _all_hold_people(unnamed)
    if all_hold_people:
        warn(
            f"Each subfolder of {listing([child.name for child in unnamed])} in {folder.path} is "
            "taken for a person. If they are one person's visits or scans, list them in a table."
        )
    # As `p07` among `p01` to `p09`, whose scans were never copied.
    usual = {_form(name) for name in (*(c.name for c in unnamed), *(s.name for s in loose))}
    pass_over((path for path in folder.empty if _form(path.name) in usual), "folders with no scan")
    forms = {_form(scan.name) for scan in loose}
    for child in children:
        if _is_named_as_many(child) or all_hold_people or _continues(child, forms):
            yield from _people(child, files_are, False, _visit_of_all(child) or visit)
        else:
            yield person_in(child, visit=visit)


def _fits(name: str, files_are: str) -> bool:
    return names.role_of(name) in (None, files_are, names.T1, names.ANATOMICAL, names.DOUBTFUL)


def _are_people(loose: list[Scan], files_are: str) -> bool:
    """And not only such a thing as a group's mask, which lies beside the people's folders."""
    return len(loose) > 2 or any(_fits(scan.name, files_are) for scan in loose)


def _without_those_aside(children: list[Folder], loose: list[Scan], files_are: str) -> list[Folder]:
    """Folders such as `masks` and `backup` are nobody's."""
    kinds = {c: names.role_of(c.name) for c in children if names.is_plain(c.name, digits_too=False)}
    wanted = [files_are] if files_are in kinds.values() else [names.T1, names.ANATOMICAL]
    taken = {scan.name for scan in loose}
    kept = []
    for child in children:
        files = [scan for scan in child.all_scans() if not scan.slices]
        is_other_kind = kinds.get(child) not in (None, names.DOUBTFUL, *([] if loose else wanted))
        is_aside = (names.is_aside(child.name) or is_other_kind) and not _is_initials(child)
        if is_aside and (loose or children[1:]):
            reason = "in a folder that is named after no person"
        elif loose and files and all(_is_version(scan.name, taken) for scan in files):
            reason = "in a subfolder, and named after a scan above it"
        elif child.name in taken:
            reason = "in a subfolder that is named after a scan beside it"
        else:
            kept.append(child)
            continue
        pass_over((scan.path for scan in child.all_scans()), reason)
    return kept


def _is_version(name: str, taken: set[str]) -> bool:
    """Whether it is one of those names, or such a name as `01_brain` for `01`."""
    ends = [found.start() for found in re.finditer(r"[_\-. ]|$", name)]
    return any(name[:end] in taken for end in ends) and not names.is_plain(name)


def _is_initials(folder: Folder) -> bool:
    """Whether a name such as `GM` or `MS` is a person's: all below it is named after series."""
    if len(folder.name) > 3 or not folder.name.isalpha():
        return False
    scans = person_in(folder).scans
    said = (name for scan in scans for name in (*scan.folders, scan.name) if name.strip(" _-"))
    return all(map(names.is_part, said)) and sum(scan.role == names.T1 for scan in scans) == 1


def _is_named_as_many(folder: Folder) -> bool:
    """As `patients` and `nifti` are, or a visit with many people in it."""
    if folder.scans and all(scan.slices for scan in folder.scans) and not folder.children:
        return False
    if names.is_plain(folder.name, digits_too=False) or names.is_group(folder.name):
        if _is_initials(folder):
            return False
        return bool(folder.children) or not all(names.is_plain(s.name) for s in folder.scans)
    return _visit_of_all(folder) is not None


def _visit_of_all(folder: Folder) -> str | None:
    if (visit := names.visit_of_folder(folder.name)) is None or "sub-" in folder.name:
        return None
    files = [s for s in folder.scans if not s.slices and not names.is_part(s.name)]
    return visit if len(_people_like(folder)) + len(files) > 1 else None


def _people_like(folder: Folder) -> list[Folder]:
    """Its subfolders that have a possible T1, and are named after no series or visit."""
    like = [
        child
        for child in folder.children
        if not (names.is_part(child.name) or names.visit_of_folder(child.name))
        and not (names.is_aside(child.name) or child.name.startswith(folder.name))
        and any(candidate.may_be_t1 for candidate in person_in(child).scans)
    ]
    series = [scan for child in like for scan in child.all_scans() if scan.slices]
    return [] if series and len({scan.header.patient for scan in series}) < 2 else like


def _all_hold_people(folders: list[Folder]) -> bool:
    """Whether each holds several folders with names of their own, as hospitals hold people."""
    counts: Counter[str] = Counter()
    for folder in folders:
        if folder.scans or len(people := _people_like(folder)) < 2:
            return False
        counts.update(person.name for person in people)
    return max(counts.values(), default=0) == 1


def _form(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _continues(folder: Folder, forms: set[str]) -> bool:
    """Whether its files are numbered as the loose ones above are, and not named after it."""
    return bool(folder.scans) and all(
        "0" in (form := _form(scan.name))
        and form in forms
        and folder.name not in scan.name
        and not (scan.slices or names.is_plain(scan.name))
        for scan in folder.scans
    )
