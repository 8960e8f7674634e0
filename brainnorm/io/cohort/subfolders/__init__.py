"""Subjects from a folder of scans: loose files, and a subfolder for each person."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from brainnorm.io.cohort.passed_over import pass_over, shown
from brainnorm.io.cohort.subfolders import names
from brainnorm.io.cohort.subfolders.choosing import Candidate, Choice, choose
from brainnorm.io.cohort.subfolders.layout import Person, people_in, person_in
from brainnorm.io.cohort.subfolders.walking import Folder, stem_of, walk
from brainnorm.io.cohort.subjects import Cohort, Subject, repeats
from brainnorm.io.filenames import folded
from brainnorm.problems import InputError, listing, warn

__all__ = ["Folder", "from_folder", "from_paths", "names_for", "walk"]

_MOST_NAMED = 8


def from_folder(top: Folder, files_are: str) -> Cohort | None:
    """None if it holds nobody."""
    people = people_in(top, files_are)
    has_loose = any(person.is_loose and person.place.parent == top.path for person in people)
    return _cohort(_named_apart(people, top.path), files_are, top.path, has_loose)


def from_paths(paths: Sequence[Path], files_are: str) -> Cohort:
    """A subject for each file, and for each folder."""
    people = []
    for name, path in zip(names_for(paths), paths, strict=True):
        person = person_in(walk(path), name) if path.is_dir() else None
        people.append(person if person and person.scans else Person(name, path, [], True))
    cohort = _cohort(people, files_are, None, False)
    assert cohort is not None
    return cohort


def names_for(paths: Sequence[Path]) -> list[str]:
    """Each file's own name, or its folders' where the names repeat."""
    own = [path.name if path.is_dir() else stem_of(path) for path in paths]
    if len(set(own)) == len(own):
        return own
    parts = [(*path.parent.parts, name) for path, name in zip(paths, own, strict=True)]
    common = set.intersection(*map(set, parts))
    return ["_".join(part for part in each if part not in common) or each[-1] for each in parts]


def _named_apart(people: list[Person], top: Path) -> list[Person]:
    """`patients/01` and `controls/01` are two people, but `dicom/01` and `nifti/01` may be one."""
    counts = Counter(folded(person.name) for person in people)
    people = [
        replace(p, name=f"{p.name}_ses-{p.visit}") if p.visit and counts[folded(p.name)] > 1 else p
        for p in people
    ]
    if not (repeated := set(repeats([person.name for person in people]))):
        return people
    if all(names.is_group(p.place.parent.name) for p in people if p.name in repeated):
        return [
            p if p.place.parent == top else replace(p, name=f"{p.place.parent.name}_{p.name}")
            for p in people
        ]
    places = sorted((p.name, shown(p.place, top)) for p in people if p.name in repeated)
    raise InputError(
        f"{top} repeats the subject {listing(sorted(repeated))}: see "
        f"{listing([place for _, place in places])}. Give only one of those folders, or list the "
        "files in a table."
    )


def _cohort(
    people: list[Person], files_are: str, source: Path | None, has_loose: bool
) -> Cohort | None:
    """Beside loose scans, a subfolder is a subject only if it has a clear T1."""
    subjects, choices = [], {}
    for person in people:
        if person.is_loose:
            column = "stats" if person.place.suffix == ".stats" else files_are
            subjects.append(Subject(person.name, {column: person.place}))
            continue
        for name, scans in _visits(person).items():
            choice = choose(scans, files_are)
            if has_loose and not choice.files.keys() & {"image", files_are}:
                pass_over((c.scan.path for c in scans), "in a subfolder with no clear T1")
                continue
            choices[name] = choice
            subjects.append(Subject(name, {k: c.scan.path for k, c in choice.files.items()}))
            unused = [c for c in scans if c not in (*choice.files.values(), *choice.tied)]
            _pass_over_others(unused)
    if not subjects:
        return None
    _say_choices(choices, source)
    if has_loose and (
        found := [p.name for p in people if p.place.parent != source or p.name in choices]
    ):
        warn(f"Besides the loose scans, {source} has subjects in subfolders: {listing(found, 12)}.")
    ties = {name: [c.scan.path for c in own.tied] for name, own in choices.items() if own.tied}
    return Cohort(tuple(subjects), source, _ties=ties)


def _visits(person: Person) -> dict[str, list[Candidate]]:
    """Its scans by subject: one for each visit, if several visits have what may be a T1."""
    labels = {scan.visit for scan in person.scans if scan.may_be_t1}
    if not labels or None in labels:
        return {person.name: person.scans}
    visits = defaultdict(list)
    for scan in person.scans:
        if scan.visit in labels or (scan.visit is None and len(labels) == 1):
            name = f"{person.name}_ses-{scan.visit}" if len(labels) > 1 else person.name
            visits[name].append(scan)
        else:
            pass_over([scan.scan.path], "of no visit that has a T1")
    return visits


def _pass_over_others(unused: list[Candidate]) -> None:
    for scan in unused:
        if scan.role in ("labels", "mask", "lesion_mask") or "mask" in scan.name.lower():
            reason = "masks or label maps; to use them, give them a column in a table"
        else:
            reason = "other scans in a person's folder"
        pass_over([scan.scan.path], reason)


def _say_choices(choices: dict[str, Choice], source: Path | None) -> None:
    def named(scan: Candidate) -> str:
        path = shown(scan.scan.path, source or scan.person.parent)
        return f"{path} '{scan.scan.name}'" if scan.scan.slices and scan.scan.name else path

    t1s = [f"{named(c.files['image'])} (by its {c.by})" for c in choices.values() if c.by]
    if t1s:
        warn(
            f"The T1 was chosen among several scans for {len(t1s):,} of {len(choices):,} "
            f"subfolders: {listing(t1s, _MOST_NAMED)}. To see all choices or change one, use "
            "`brainnorm cohort`."
        )
    for column in ("mask", "lesion_mask"):
        if masks := [named(c.files[column]) for c in choices.values() if column in c.files]:
            warn(f"By their names, these are taken as `{column}`: {listing(masks, _MOST_NAMED)}.")
    images = [c.files["image"] for c in choices.values() if "image" in c.files]
    if enhanced := [named(scan) for scan in images if names.has_contrast_agent(scan.name)]:
        warn(
            "A contrast agent brightens vessels and dura, so check the results of "
            f"{listing(enhanced, _MOST_NAMED)}."
        )
