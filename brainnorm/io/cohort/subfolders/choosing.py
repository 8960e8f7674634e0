"""Which of one person's scans is the T1, and which go with it.

Names are asked first, then headers. Voxels are read only if neither says what the scans are.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from brainnorm.io.cohort.subfolders import names
from brainnorm.io.cohort.subfolders.walking import Scan
from brainnorm.io.images import image_ending, read_voxels
from brainnorm.problems import InputError, collect_warnings
from brainnorm.space import contrast

# What may be a T1, the likeliest first.
_RANKS = (names.T1, names.ANATOMICAL, None, names.DOUBTFUL)
_COMPANIONS = ("t2", "flair", "mask", "lesion_mask")
# Only the study that asks for these takes them: `seg` may as well be a tumour.
_ON_REQUEST = {"labels": ("labels",), "gm": ("gm", "wm", "csf")}
_LONGEST_T1_ECHO_MS = 40
_FEWEST_SLICES = 12
_MUCH_COARSER = 1.9
_NO_VOLUME = re.compile(r"LOCALIZER|MOSAIC|DIFFUSION|PROJECTION|'PHASE'|'P'")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A scan, as it is named below the folder of its `person`."""

    scan: Scan
    person: Path

    @cached_property
    def folders(self) -> list[str]:
        below = self.scan.folder.parts[len(self.person.parts) :]
        return [names.without(self.person.name, name) for name in below]

    @cached_property
    def name(self) -> str:
        return names.without(self.person.name, self.scan.name)

    @cached_property
    def role(self) -> str | None:
        """As its own name says, or else the nearest folder's."""
        if self.scan.slices and self.scan.header.modality not in ("", "MR"):
            return names.OTHER
        if self.scan.path.suffix == ".stats":
            return "stats"
        if not self.scan.slices and (tissue := names.tissue_of(self.name)):
            return tissue
        said = next(filter(None, map(names.role_of, [self.name, *self.folders[::-1]])), None)
        is_segmentation = image_ending(self.scan.path).startswith(".seg")
        return "labels" if is_segmentation and said not in ("mask", "lesion_mask") else said

    @property
    def may_be_t1(self) -> bool:
        return self.role in _RANKS

    @property
    def is_called_t1(self) -> bool:
        return names.T1 in (self.role, names.role_of(self.scan.header.description))

    @cached_property
    def visit(self) -> str | None:
        labels = [*map(names.visit_of_folder, self.folders), names.visit_of_file(self.name)]
        date = self.scan.header.date if self.scan.slices else ""
        return next(filter(None, labels), date if date.isdigit() else None)

    @cached_property
    def contrast(self) -> str | None:
        try:
            with collect_warnings():  # They come again if it is used.
                return contrast.contrast_of(read_voxels(self.scan.path))
        except InputError:
            return None


@dataclass(frozen=True)
class Choice:
    files: dict[str, Candidate] = field(default_factory=dict)
    """By column."""
    by: str = ""
    """What told the T1 from the other scans, if there were any."""
    tied: Sequence[Candidate] = ()


def choose(scans: Sequence[Candidate], files_are: str) -> Choice:
    """`files_are` is the column of a file that nothing tells anything about."""
    if len(scans) == 1 and scans[0].role is None:
        return Choice({files_are: scans[0]})
    files = {}
    for column in (*_COMPANIONS, "stats", *_ON_REQUEST.get(files_are, ())):
        if len(fitting := [scan for scan in scans if scan.role == column]) == 1:
            files[column] = fitting[0]
    left = [scan for scan in scans if scan.may_be_t1]
    if files_are == "labels" and not any(scan.role == "labels" for scan in scans):
        maps = [s for s in left if s.role is None and s.contrast == contrast.LABELS]
        left = [scan for scan in left if scan not in maps]
        files |= {"labels": maps[0]} if len(maps) == 1 else {}
    if len({scan.scan.header.patient for scan in scans if scan.scan.slices} - {""}) > 1:
        return Choice(tied=left or scans)  # They are not one person's.

    by = "name" if len(left) < len(scans) else ""
    for evidence, rank in _STEPS:
        if len(left) > 1:
            ranks = [rank(scan, left) for scan in left]
            best = [scan for scan, own in zip(left, ranks, strict=True) if own == min(ranks)]
            left, by = best, evidence if len(best) < len(left) else by
    if len(left) > 1:
        return Choice(files, tied=left) if files_are not in files else Choice(files)
    return Choice({"image": left[0], **files}, by) if left else Choice(files)


def _is_no_t1(candidate: Candidate, _: Sequence[Candidate]) -> bool:
    """Whether it is a series, a few slices, or of another sequence. A damaged file stays in."""
    header = candidate.scan.header
    return (
        (bool(header.shape) and (header.shape[3] > 1 or min(header.shape[:3]) < _FEWEST_SLICES))
        or header.modality not in ("", "MR")
        or header.echo_ms > _LONGEST_T1_ECHO_MS
        or _NO_VOLUME.search(header.image_type) is not None
        or names.role_of(header.description) not in _RANKS
    )


def _by_name(candidate: Candidate, _: Sequence[Candidate]) -> int:
    return 0 if candidate.is_called_t1 else _RANKS.index(candidate.role)


def _is_changed(candidate: Candidate, all_left: Sequence[Candidate]) -> bool:
    is_aside = any(map(names.is_aside, candidate.folders))
    return is_aside or names.is_changed(candidate.scan.name, [c.scan.name for c in all_left])


def _has_contrast_agent(candidate: Candidate, _: Sequence[Candidate]) -> bool:
    header = candidate.scan.header
    said = (candidate.name, header.description)
    return header.has_contrast_agent or any(map(names.has_contrast_agent, said))


def _is_reformatted(candidate: Candidate, _: Sequence[Candidate]) -> bool:
    return "DERIVED" in candidate.scan.header.image_type


def _is_coarse(candidate: Candidate, all_left: Sequence[Candidate]) -> bool:
    """Only among T1s: the finest of unknown scans may be of any kind."""
    sizes_mm = [max(other.scan.header.spacing_mm, default=0) for other in all_left]
    own_mm = sizes_mm[all_left.index(candidate)]
    return candidate.is_called_t1 and 0 < _MUCH_COARSER * min(sizes_mm) < own_mm


def _is_copy(candidate: Candidate, all_left: Sequence[Candidate]) -> bool:
    """Whether it is the DICOM series, or the packed file, from which the only other one came."""
    if len(all_left) != 2:
        return False
    own, (other,) = candidate.scan, [c.scan for c in all_left if c is not candidate]
    if not own.header.shape or sorted(own.header.shape) != sorted(other.header.shape):
        return False
    is_converted = bool(own.slices) and not other.slices and candidate.is_called_t1
    return is_converted or str(own.path) == f"{other.path}.gz"


def _looks_otherwise(candidate: Candidate, all_left: Sequence[Candidate]) -> bool:
    if candidate.is_called_t1:
        return False
    return candidate.contrast == contrast.LABELS or (
        candidate.contrast == contrast.OTHER and any(c.contrast == contrast.T1 for c in all_left)
    )


# Each keeps the scans that it ranks lowest.
_STEPS: tuple[tuple[str, Callable[[Candidate, Sequence[Candidate]], Any]], ...] = (
    ("header", _is_no_t1),
    ("name", _by_name),
    ("name", _is_changed),
    ("name", _has_contrast_agent),
    ("header", _is_reformatted),
    ("header", _is_coarse),
    ("header", _is_copy),
    ("contrast", _looks_otherwise),
)
