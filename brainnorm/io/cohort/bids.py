"""Finding subjects' files and covariates in a BIDS folder."""

import functools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from brainnorm.io.cohort import headings, joining
from brainnorm.io.cohort.headings import Renaming
from brainnorm.io.cohort.outputs import is_output_folder
from brainnorm.io.cohort.passed_over import pass_over
from brainnorm.io.cohort.people import entities_in, entities_of, loosely, person_of
from brainnorm.io.cohort.rows import cohort_from_table
from brainnorm.io.cohort.subjects import Cohort, Subject
from brainnorm.io.files import is_listed
from brainnorm.io.images import image_ending
from brainnorm.io.tables import TextTable
from brainnorm.problems import listing, warn

# Each column's suffixes, the best first. The scan comes first, since masks must suit it.
_SUFFIXES = {
    "image": ("T1w", "UNIT1"),
    "t2": ("T2w", "inplaneT2"),
    "flair": ("FLAIR",),
    "labels": ("dseg",),
    "mask": ("mask",),
    "lesion_mask": ("roi", "mask", "dseg"),
}
_NATIVE_SPACES = (None, "T1w", "orig", "native", "individual", "scanner", "anat")
_DATA_TYPES = (
    *("func", "dwi", "fmap", "perf", "pet", "mrs", "micr"),
    *("meg", "eeg", "ieeg", "emg", "nirs", "beh", "motion", "figures", "log"),
)
_OF_ACQUISITION = ("acq", "ce", "rec", "run", "echo")

_Kind = tuple[str | None, ...]


@dataclass(frozen=True)
class _File:
    path: Path
    suffix: str
    entities: dict[str, str]

    @property
    def column(self) -> str | None:
        said = self.entities
        is_lesion = said.get("label") == "L" or any(
            "lesion" in said.get(key, "").lower() for key in ("label", "desc")
        )
        if is_lesion and self.suffix in _SUFFIXES["lesion_mask"]:
            return "lesion_mask"
        if self.suffix == "mask":
            return "mask" if "brain" in (said.get("desc"), said.get("label")) else None
        return next((c for c in list(_SUFFIXES)[:4] if self.suffix in _SUFFIXES[c]), None)

    @property
    def kind(self) -> _Kind:
        """What should be the same for all subjects."""
        keys = ("desc", "seg", "atlas", "scale")
        return tuple(
            map(self.entities.get, keys if self.suffix == "dseg" else ("acq", "rec", *keys))
        )

    def suits(self, scan: "_File | None") -> bool:
        theirs = scan.entities if scan else {}
        shared = self.entities.keys() & theirs.keys() & set(_OF_ACQUISITION)
        return all(self.entities[key] == theirs[key] for key in shared)


@dataclass
class _Visit:
    """One `anat` folder's usable files, by column."""

    folder: Path
    files: dict[str, list[_File]] = field(default_factory=lambda: defaultdict(list))

    @property
    def stands_alone(self) -> bool:
        """Whether it holds more than files that only go with a scan."""
        usual = ("T1w", "UNIT1", "T2w", "dseg", "mask")
        kept = (files for column, files in self.files.items() if column != "lesion_mask")
        return any(file.suffix in usual for files in kept for file in files)


class _Notes(defaultdict[str, list[str]]):
    """One warning for each kind of remark, however many subjects it is about."""

    def __init__(self) -> None:
        super().__init__(list)

    def tell(self) -> None:
        for remark, names in self.items():
            warn(remark.format(listing(names, 4)))


def is_subject(folder: Path) -> bool:
    """A folder whose `anat` holds only scans of other names is just a person's."""
    if not folder.name.startswith("sub-") or not (anats := _anat_folders(folder)):
        return False
    names = [name for anat in anats for name in _names_in(anat) if not name.startswith(".")]
    return not names or any(name.startswith("sub-") for name in names)


def _anat_folders(subject: Path) -> list[Path]:
    names = _names_in(subject)
    sessions = (subject / name / "anat" for name in names if name.startswith("ses-"))
    return [subject / "anat"] * ("anat" in names) + [anat for anat in sessions if anat.is_dir()]


def _names_in(folder: Path) -> list[str]:
    """Several times as fast as a glob."""
    try:
        return sorted(os.listdir(folder))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []


def read(folders: Sequence[Path], renaming: Renaming) -> Cohort:
    """From `sub-*` folders: a subject for each, or for each session where one has several."""
    root, notes = folders[0].parent, _Notes()
    derivatives = [f for f in sorted(root.glob("derivatives/*")) if not is_output_folder(f)]
    visits: dict[str, _Visit] = {}
    for folder in folders:
        own = [_visit(anat, derivatives, notes) for anat in _anat_folders(folder)]
        own = [v for v in own if v.stands_alone] or [v for v in own if v.files]
        if not own and folder.name != "sub-emptyroom":
            own = [_Visit(folder)]
        for visit in own:
            alone = len(own) == 1 or visit.folder == folder
            visits[folder.name if alone else f"{folder.name}_{visit.folder.name}"] = visit
    usual = {
        column: Counter(
            kind
            for visit in visits.values()
            for kind in dict.fromkeys(file.kind for file in visit.files.get(column, ()))
        )
        for column in _SUFFIXES
    }
    subjects = (Subject(name, _choose(visit, usual, notes)) for name, visit in visits.items())
    cohort = Cohort(tuple(subjects), root)
    notes.tell()
    used = {str(file) for subject in cohort for file in subject.values.values()}
    for folder in folders:
        _pass_over_unused(folder, used)
    if is_listed(root / "participants.tsv"):
        table = covariates_in(renaming.read(root / "participants.tsv"))
        cohort = joining.join(cohort, table, _not_given(folders))
    return _with_sessions(cohort, folders, renaming)


def _not_given(folders: Sequence[Path]) -> list[Subject]:
    """The dataset's other people, whose rows are not wanted."""
    given = {folder.name for folder in folders}
    others = (name for name in _names_in(folders[0].parent) if name not in given)
    return [Subject(name) for name in others if name.startswith("sub-") and "." not in name]


def _pass_over_unused(folder: Path, used: Collection[str]) -> None:
    """Of a subject's or a session's folder."""
    for name in _names_in(folder):
        if name == "anat":
            for file in _names_in(folder / name):
                is_unused = f"{folder}{os.sep}anat{os.sep}{file}" not in used and file[0] != "."
                if is_unused and image_ending(path := folder / name / file) not in ("", ".img"):
                    pass_over([path], "other images in `anat`")
        elif "." in name:
            if name[0] != "." and image_ending(folder / name):
                pass_over([folder / name], "outside `anat`")
        elif name.startswith("ses-"):
            if "anat" not in _names_in(folder / name):
                pass_over([folder / name], "sessions with no `anat`")
            _pass_over_unused(folder / name, used)
        else:
            pass_over([folder / name], "not anatomical", is_expected=name in _DATA_TYPES)


def covariates_in(table: TextTable) -> Cohort:
    """A dataset's own table, where a column such as `t2` often says only who has that scan."""
    kept = {
        column: table[column]
        for column in table.columns
        if column not in _SUFFIXES or headings.names_images(table[column])
    }
    is_whole = len(kept) == len(table.columns)
    return cohort_from_table(table if is_whole else table.with_columns(kept, table.lines))


def _images(anat: Path) -> Iterator[_File]:
    for name in _names_in(anat):
        if name.startswith("sub-") and image_ending(path := anat / name) not in ("", ".img"):
            yield _File(path, name.partition(".")[0].rpartition("_")[2], entities_in(name))


def _visit(anat: Path, derivatives: Sequence[Path], notes: _Notes) -> _Visit:
    visit = _Visit(anat.parent)
    subject = visit.folder.parent if visit.folder.name.startswith("ses-") else visit.folder
    files = list(_images(anat))
    if derivatives and not any(file.column == "lesion_mask" for file in files):
        for derived in (folder / anat.relative_to(subject.parent) for folder in derivatives):
            files += [file for file in _images(derived) if file.column == "lesion_mask"]
    for file in files:
        if (column := file.column) is None:
            continue
        if file.entities.get("space") not in _NATIVE_SPACES:
            if column == "lesion_mask":
                remark = "Lesion masks that are not in their T1's space are not used: {}."
                notes[remark].append(file.path.name)
        elif file.entities.get("part", "mag") == "mag":  # Not a phase, real or imaginary part.
            if f"sub-{file.entities.get('sub')}" != subject.name:
                remark = "Check these files, whose names do not match their subject's folder: {}."
                notes[remark].append(str(file.path))
            visit.files[column].append(file)
    return visit


def _choose(visit: _Visit, usual: dict[str, Counter[_Kind]], notes: _Notes) -> dict[str, Path]:
    chosen: dict[str, _File] = {}
    for column in _SUFFIXES:
        files, scan = visit.files.get(column, []), chosen.get("image")
        if column in ("labels", "mask"):
            files = [file for file in files if file.suits(scan)]
        if column == "labels" and files:
            # Different kinds hold different labels, so the whole cohort takes the same one.
            files = [file for file in files if file.kind == usual[column].most_common(1)[0][0]]
        if not files:
            continue
        rank = functools.partial(_rank, column, scan, usual[column])
        best = chosen[column] = min(files, key=rank) if len(files) > 1 else files[0]
        if sum(file.suffix == best.suffix for file in visit.files[column]) > 1:
            remark = f"Where several files could be the `{column}`, one was chosen: {{}}."
            notes[f"{remark} To choose another, list the files in a table."].append(best.path.name)
        if column == "image" and "ce" in best.entities:
            remark = "A contrast agent brightens vessels and dura, so check the results of {}."
            notes[remark].append(best.path.name)
        if column == "lesion_mask" and not best.path.is_relative_to(visit.folder):
            notes["These lesion masks come from `derivatives`: {}."].append(best.path.name)
        if column == "lesion_mask" and re.search("_(T2w|FLAIR|dwi)_", best.path.name):
            remark = "These lesion masks were drawn on another scan. Check that they fit the T1"
            notes[remark + ": {}."].append(best.path.name)
    return {column: file.path for column, file in chosen.items()}


def _rank(column: str, scan: _File | None, usual: Counter[_Kind], file: _File) -> tuple[int, ...]:
    """The file with the lowest rank is chosen."""
    return (
        _SUFFIXES[column].index(file.suffix),
        column == "lesion_mask" and not file.suits(scan),
        *(key in file.entities for key in ("ce", "inv", "chunk")),
        # A scan with any other description is changed further, as by removing the skull.
        column in ("image", "t2", "flair") and file.entities.get("desc", "preproc") != "preproc",
        -usual[file.kind],
        *(_index(file.entities.get(key, "")) for key in ("run", "echo")),
    )


def _index(label: str) -> int:
    """So that run 2 comes before run 10."""
    return int(label) if re.fullmatch("[0-9]{1,9}", label) else 0


def _with_sessions(cohort: Cohort, folders: Sequence[Path], renaming: Renaming) -> Cohort:
    """Add what `sessions.tsv` says, at the top or in a subject's folder, and a scan's own time."""
    subjects = list(cohort)
    if is_listed(top := folders[0].parent / "sessions.tsv"):
        subjects = _with_table(subjects, renaming.read(top), _not_given(folders))
    places = defaultdict(list)
    for n, subject in enumerate(subjects):
        places[subject.id.partition("_ses-")[0]].append(n)
    for folder in folders:
        if _is_filled(path := folder / f"{folder.name}_sessions.tsv"):
            table = _of_one(renaming.read(path, "session_id"), folder.name)
            own = _with_table([subjects[n] for n in places[folder.name]], table)
            for n, subject in zip(places[folder.name], own, strict=True):
                subjects[n] = subject
    return replace(cohort, subjects=tuple(_with_scan_time(s, renaming) for s in subjects))


def _is_filled(table: Path) -> bool:
    """One that was not fetched counts, so that reading it says so."""
    return is_listed(table) and not (table.exists() and table.stat().st_size == 0)


def _with_table(
    subjects: Sequence[Subject], table: TextTable, others: Sequence[Subject] = ()
) -> list[Subject]:
    if not len(table):
        return list(subjects)
    sessions = covariates_in(table)
    # A session whose age is missing must not take the age of that person's first.
    aged = {loosely(person_of(row)) for row in sessions if "age" in row.values}

    def with_rows(subject: Subject, rows: list[Subject]) -> Subject:
        needs_its_own = "ses" in entities_of(subject) and loosely(person_of(subject)) in aged
        return joining.with_rows(subject, rows, ["age"] if needs_its_own else ())

    rows = joining.paired(subjects, sessions)
    joining.pass_over_unpaired(sessions, rows, others)
    return list(map(with_rows, subjects, rows))


def _with_scan_time(subject: Subject, renaming: Renaming) -> Subject:
    if (image := subject.values.get("image")) is None or not (said := entities_of(subject)):
        return subject
    name = "_".join(f"{key}-{said[key]}" for key in ("sub", "ses") if key in said)
    path = image.parent.parent / f"{name}_scans.tsv"
    if not _is_filled(path):
        return subject
    table = renaming.read(path, "filename")
    rows = [n for n, row in enumerate(table) if row.get("filename", "").endswith(image.name)]
    # The time matters only between one person's sessions.
    wanted = headings.recognized(table).get("age"), "acq_time" if "_ses-" in subject.id else None
    if len(rows) != 1 or not (columns := [own for own in wanted if own and own in table.columns]):
        return subject
    own = table.with_columns({c: [table[c][rows[0]]] for c in columns}, [table.lines[rows[0]]])
    return joining.with_rows(subject, cohort_from_table(_of_one(own, subject.id)).subjects)


def _of_one(table: TextTable, subject: str) -> TextTable:
    """With the id that a table in a subject's own folder goes without."""
    cells = {c: table[c] for c in table.columns if c not in headings.ID_COLUMNS}
    return table.with_columns({"subject": [subject] * len(table), **cells}, table.lines)
