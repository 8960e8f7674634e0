"""Every image file and DICOM series under a folder."""

import os
import re
from collections.abc import Iterator, Set
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from brainnorm.io.cohort import outputs
from brainnorm.io.cohort.passed_over import pass_over
from brainnorm.io.images import image_ending
from brainnorm.io.images.dicom.series import DICOM_ENDINGS, by_series, is_dicom, may_be_dicom
from brainnorm.io.images.headers import Header, dicom_header, file_header

_DEEPEST = 10
_UNREAD_FORMAT = re.compile(
    r".*\.(head|par|img|v|mif|zip|7z|rar|tar|tgz|(nii|tar|img|hdr|mif)\.\w+)"
)
_TABLE = re.compile(r".*\.(csv|tsv|xlsx?)")
_NO_DICOM = re.compile(r"dicomdir|.*\.(json|txt|md|log|html?|xml|pdf|png|jpe?g|bval|bvec|mat|h5)")


@dataclass(frozen=True, eq=False)
class Scan:
    path: Path
    """The file. Of a DICOM series it is the folder, or one file if the folder holds several."""
    folder: Path
    slices: tuple[Path, ...] = ()
    """The files of a DICOM series."""

    @cached_property
    def header(self) -> Header:
        return dicom_header(self.slices) if self.slices else file_header(self.path)

    @cached_property
    def name(self) -> str:
        return self.header.description if self.slices else stem_of(self.path)


@dataclass(frozen=True, eq=False)
class Folder:
    path: Path
    scans: list[Scan] = field(default_factory=list)
    children: list["Folder"] = field(default_factory=list)
    """Only those with a scan at some depth."""
    empty: list[Path] = field(default_factory=list)
    """The other subfolders."""

    @property
    def name(self) -> str:
        return self.path.name

    def all_scans(self) -> Iterator[Scan]:
        yield from self.scans
        for child in self.children:
            yield from child.all_scans()


def stem_of(path: Path) -> str:
    return path.name[: -len(ending)] if (ending := image_ending(path)) else path.stem


def walk(path: Path, above: tuple[str, ...] = (), written: Set[Path] = frozenset()) -> Folder:
    """Without hidden files and BrainNorm's results.

    `above` are the folders that led here, and `written` the results that those list.
    """
    folder, real = Folder(path), os.path.realpath(path)
    if real in above:
        return folder
    if len(above) > _DEEPEST:
        pass_over([path], f"more than {_DEEPEST} folders deep")
        return folder
    try:
        with os.scandir(path) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except PermissionError:
        pass_over([path], "no permission to read it")
        return folder
    entries = [entry for entry in entries if not entry.name.startswith((".", "~$"))]
    names = [entry.name for entry in entries if not _is_folder(entry)]
    if is_output := outputs.is_output_folder(path):
        written = written | outputs.files_written_in(path)
    ours = {name for name in names if written and outputs.is_among(path / name, written)}
    if ours or (is_output and above):
        pass_over([path], f"folders with files {outputs.REASON}", is_expected=True)

    scans = _scans_among(path, [name for name in names if name not in ours])
    if above and (is_output or any(image_ending(path / name) for name in ours)):
        pass_over((scan.path for scan in scans), "beside BrainNorm's results")
    else:
        folder.scans.extend(scans)
    for entry in filter(_is_folder, entries):
        child = walk(path / entry.name, (*above, real), written)
        if above and is_output:
            pass_over((scan.path for scan in child.all_scans()), "beside BrainNorm's results")
        elif child.scans or child.children:
            folder.children.append(child)
        else:
            folder.empty.append(child.path)
    return folder


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # A link that leads to itself.
        return False


def _scans_among(folder: Path, names: list[str]) -> list[Scan]:
    scans, others = [], []
    lower = {name.lower() for name in names}
    for name in names:
        path, folded = folder / name, name.lower()
        if image_ending(path) not in ("", ".img") or folded.endswith(".stats"):
            scans.append(Scan(path, folder))
        elif folded.endswith(".img") and folded.removesuffix("img") + "hdr" in lower:
            continue
        elif _TABLE.fullmatch(folded):
            if name != "participants.tsv":
                pass_over([path], "tables, which --join can add", is_expected=True)
        elif not _NO_DICOM.fullmatch(folded) and _may_be_slice(path):
            others.append(path)
        elif _UNREAD_FORMAT.fullmatch(folded):
            pass_over([path], "packed, or in a format that is not read; convert it to NIfTI")
    return scans + _series_among(folder, others)


def _may_be_slice(file: Path) -> bool:
    try:
        if not file.exists() and file.suffix.lower() not in DICOM_ENDINGS:
            pass_over([file], "links whose content is missing; fetch it, as with `datalad get`")
        return may_be_dicom(file)
    except OSError:
        pass_over([file], "no permission to read it")
        return False


def _series_among(folder: Path, files: list[Path]) -> list[Scan]:
    series = by_series(files)
    nameless = [f for f in series.pop(None, ()) if f.suffix.lower() in DICOM_ENDINGS or is_dicom(f)]
    # A series that is wholly damaged or unfetched stays, so that its subject fails by name.
    groups = list(series.values()) or ([nameless] if nameless else [])
    return [Scan(own[0] if groups[1:] else folder, folder, tuple(own)) for own in groups]
