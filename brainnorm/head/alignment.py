"""Where each of a subject's further images and outlines lies on its T1."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brainnorm import registration
from brainnorm.batch.steps import step
from brainnorm.head.companions import (
    LABEL_MAPS,
    MADE_FROM_THE_T1,
    holds_volume,
    is_outline,
    read,
)
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.headings import meaning
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.grids import box_corners, empty_grid
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.lattices import Kinship, kinship
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.series import weighted_mean, without_noise
from brainnorm.space.transform import Affine

if TYPE_CHECKING:
    from brainnorm.head.analysis import Analysis

T1 = "image"
FOLLOWS = "_follows"
"""A column `z_follows` names the column of the image that `z` belongs to."""
ALREADY_ALIGNED = "already_aligned"
"""Under this column, a subject lists those of its images that need no alignment to the T1."""
_REMEDY = "To say which image it belongs to, add a column `{}_follows` that names its column."
_SAME_WITHIN_MM = 2.0
_LEAST_SCAN_ML = 500
_AIR_HOUNSFIELD = -500
# Qualities of a fit. A map's blobs reach 0.3 at a wrong pose, and its outline 0.38.
_LEAST_USABLE, _LEAST_SOUND, _LEAST_OF_A_MAP = 0.3, 0.35, 0.45


@dataclass(frozen=True, eq=False)
class Alignment:
    t1_to_image: Affine
    follows: str
    """The column of the image that was aligned: its own, another, or the T1's."""
    quality: float | None = None


@dataclass(frozen=True, eq=False)
class _Sort:
    """Of an image of intensities. Any other has no shape."""

    shape: tuple[int, ...] = ()
    voxel_to_world: Array = field(default_factory=lambda: np.eye(4))
    is_series: bool = False
    is_map: bool = False


@dataclass(frozen=True, eq=False)
class _Fit:
    t1_to_image: Affine
    quality: float
    is_sound: bool
    is_usable: bool
    """If it is not sound, then with a warning."""


_WITH_THE_T1 = Alignment(Affine(np.eye(4)), T1)


def with_placing(
    subject: Subject, in_place: tuple[str, ...], follows: Mapping[str, str]
) -> Subject:
    """The subject, with a study's settings that say where its further images lie."""
    values = {**subject.values, ALREADY_ALIGNED: in_place or None}
    return replace(subject, values=values | {c + FOLLOWS: leader for c, leader in follows.items()})


def t1_to(head: "Analysis", column: str, thing: Image | Segmentation) -> Affine:
    """`thing` is what `read` gives."""
    return alignment(head, column, thing).t1_to_image


def alignment(
    head: "Analysis", column: str, thing: Image | Segmentation, led_from: tuple[str, ...] = ()
) -> Alignment:
    """As the user says; or by its own anatomy; or with the image on whose voxels it was made."""
    if (named := _named_leader(head, column)) == column:
        return _own(head, column)
    if named not in (None, T1):
        if column in led_from:
            raise InputError(f"Its {listing(led_from)} follow each other. Let one follow none.")
        return alignment(head, named, read(head, named), (*led_from, column))
    if named == T1 or column in _in_place(head):
        return _WITH_THE_T1
    if isinstance(thing, Image):
        return _of_image(head, column, thing)
    with_t1 = kinship(thing.layers[0], head.image)
    if with_t1 < Kinship.GRID and (mates := _mates(head, column, thing.layers[0], with_t1 + 1)):
        return _following(head, column, mates)
    return _WITH_THE_T1


def warn_of_doubt(head: "Analysis", column: str, thing: Image | Segmentation) -> None:
    """For what was left with the T1 by its lattice alone, if that does not settle it."""
    if _named_leader(head, column) or column in _in_place(head):
        return
    grid = thing if isinstance(thing, Image) else thing.layers[0]
    is_of_t1s = column in (*LABEL_MAPS, "mask", "brain_mask", "icv_mask")
    if not grid.data.any():
        return
    taken, remedy = "It is taken to lie in the T1’s space.", _REMEDY.format(column)
    if (with_t1 := kinship(grid, head.image)) == Kinship.NONE:
        if not is_of_t1s or _scan_columns(head, [column]):
            warn(f"Its `{column}` is not on the voxels of any of its scans. {taken} {remedy}")
    elif not is_of_t1s:
        others = _aligned_among(head, _mates(head, column, grid, with_t1))
        if moved := [own.follows for own in others if _differ(head, own, _WITH_THE_T1)]:
            warn(
                f"Its `{column}` is on the voxels of both its T1 and its `{moved[0]}`, between "
                f"which the head moved. {taken} {remedy}"
            )


def _named_leader(head: "Analysis", column: str) -> Any:
    """The column that the cohort's `COLUMN_follows` names, or None."""
    if (said := head.subject.text(column + FOLLOWS)) is None:
        return None
    names = column_key(said), meaning(said)
    if T1 in names:
        return T1
    for name in filter(None, names):
        if name in head.subject.values and holds_volume(head, name):
            return name
    raise InputError(f"Its `{column}` should follow `{said}`, but it has no such image.")


def _of_image(head: "Analysis", column: str, image: Image) -> Alignment:
    with_t1 = kinship(image, head.image)
    sort = _sort_of(head, column)
    # The search for a pose is slow on an image without anatomy.
    if sort.is_map:
        series = [
            m for m in _mates(head, column, image, with_t1 + 1) if _sort_of(head, m).is_series
        ]
        if any(not _sort_of(head, m).is_map and _fit(head, m).is_sound for m in series):
            return _following(head, column, series)
    if (fit := _fit(head, column)).is_sound:
        return _own(head, column)
    mates = _mates(head, column, image, with_t1 + 1)
    if any(_fit(head, mate).is_sound for mate in mates) or (sort.is_map and mates):
        return _following(head, column, mates)
    if with_t1 > Kinship.NONE:
        if not sort.is_map:
            warn(
                f"Its `{column}` fits its T1 badly (quality {fit.quality:.2f}). It is on the T1’s "
                f"grid, so it was left there. If it is aligned already, say so with "
                f"--already-aligned {column}."
            )
        return _WITH_THE_T1
    if not fit.is_usable:
        raise InputError(
            f"It cannot be aligned with the T1 (quality {fit.quality:.2f}), and is not on the "
            f"voxels of a scan that can. {_REMEDY.format(column)}"
        )
    return _own(head, column)


def _own(head: "Analysis", column: str) -> Alignment:
    if not (fit := _fit(head, column)).is_sound:
        warn(
            f"Its `{column}` fits its T1 badly (quality {fit.quality:.2f}). Check the result. If "
            f"it is aligned already, say so with --already-aligned {column}."
        )
    return Alignment(fit.t1_to_image, column, fit.quality)


def _following(head: "Analysis", column: str, mates: list[str]) -> Alignment:
    if not (found := _aligned_among(head, mates)):
        raise InputError(
            f"Its `{column}` is on the voxels of its `{mates[0]}`, which cannot be aligned with "
            f"the T1. {_REMEDY.format(column)}"
        )
    if rivals := [own.follows for own in found[1:] if _differ(head, own, found[0])]:
        warn(
            f"Its `{column}` is on the voxels of both its `{found[0].follows}` and its "
            f"`{rivals[0]}`, between which the head moved. It follows the first. "
            + _REMEDY.format(column)
        )
    return found[0]


def _aligned_among(head: "Analysis", columns: list[str]) -> list[Alignment]:
    """Where those scans lie that the user has placed, or that can be aligned by themselves."""
    found, doubtful = [], []
    for column in columns:
        if _named_leader(head, column) or column in _in_place(head):
            continue
        if _sort_of(head, column).is_map and any(not _sort_of(head, c).is_map for c in columns):
            continue
        if (fit := _fit(head, column)).is_sound:
            found.append(_own(head, column))
        elif fit.is_usable:
            doubtful.append(column)
    placed = [c for c in columns if _named_leader(head, c) or c in _in_place(head)]
    found += [_placed(head, column) for column in placed]
    return found or [_own(head, column) for column in doubtful[:1]]


def _placed(head: "Analysis", column: str) -> Alignment:
    """Of a scan that is in place, or that follows another by name. No lattice is asked."""
    seen = [column]
    while (named := _named_leader(head, seen[-1])) not in (None, T1, *seen):
        seen.append(named)
    if named == T1 or (named is None and seen[-1] in _in_place(head)):
        return _WITH_THE_T1
    return _own(head, seen[-1])


def _differ(head: "Analysis", one: Alignment, other: Alignment) -> bool:
    t1 = head.image
    middle_mm = map_points(t1.voxel_to_world, np.array(t1.shape) / 2)
    points_mm = middle_mm + box_corners(np.full(3, -40.0), np.full(3, 40.0))
    gaps_mm = np.linalg.norm(one.t1_to_image(points_mm) - other.t1_to_image(points_mm), axis=1)
    return bool(gaps_mm.mean() > _SAME_WITHIN_MM)


def _scan_columns(head: "Analysis", but: Collection[str]) -> list[str]:
    """The others that may hold intensities, and may lie elsewhere than the T1."""
    columns = (c for c in head.file_columns() if c not in (*but, *MADE_FROM_THE_T1))
    return [column for column in columns if not is_outline(column) and holds_volume(head, column)]


def _mates(head: "Analysis", column: str, grid: Image, least: int) -> list[str]:
    """The scans that are most akin to a grid, if at least so much. A series comes first."""
    # Those that are in place are read only if need be, so that changing one redoes little.
    for left_out in ((column, *_in_place(head)), (column,)):
        columns = _scan_columns(head, left_out)
        sorts = {other: sort for other in columns if (sort := _sort_of(head, other)).shape}
        kin = {c: kinship(grid, empty_grid(s.shape, s.voxel_to_world)) for c, s in sorts.items()}
        if kin := {other: akin for other, akin in kin.items() if akin >= least}:
            # A map is no reason to leave the scan that both came from.
            best = max([akin for c, akin in kin.items() if not sorts[c].is_map] or kin.values())
            return sorted((c for c in kin if kin[c] == best), key=lambda c: not sorts[c].is_series)
    return []


def _in_place(head: "Analysis") -> tuple[str, ...]:
    return (*MADE_FROM_THE_T1, *head.subject.values.get(ALREADY_ALIGNED, ()))


@step(lambda column: f"head-sort-{column}")
def _sort_of(head: "Analysis", column: str) -> _Sort:
    try:
        with collect_warnings():  # They are given when it is moved itself.
            image = read(head, column)
    except InputError:
        return _Sort()
    if not isinstance(image, Image):
        return _Sort()
    return _Sort(image.shape, image.voxel_to_world, image.data.ndim == 4, _is_map(image))


def _is_map(image: Image) -> bool:
    """Whether it has both signs in like measure, or is blank over most of a brain."""
    data = without_noise(mean := weighted_mean(image)).data
    values = data[np.isfinite(data) & (data != 0)]
    filled_ml = np.count_nonzero(np.nan_to_num(mean.data)) * image.voxel_volume_mm3 / 1000
    if filled_ml < _LEAST_SCAN_ML or not values.size:
        return True
    low, high = np.quantile(values, (0.005, 0.995))
    is_ct = np.mean(values < _AIR_HOUNSFIELD) > 0.1 and low > 2.1 * _AIR_HOUNSFIELD
    return bool(low < -0.35 * high) and not is_ct


@step(lambda column: f"head-aligned-{column}")
def _fit(head: "Analysis", column: str) -> _Fit:
    if not isinstance(scan := read(head, column), Image):
        raise InputError(f"Its `{column}` shows no anatomy to align. {_REMEDY.format(column)}")
    is_map, mean = _sort_of(head, column).is_map, weighted_mean(scan)
    scan = mean if is_map else without_noise(mean)
    rigid, cavity = registration.Settings("rigid"), head.intracranial
    try:
        with collect_warnings():  # They are put in other words by the callers.
            fit = registration.register(head.image, scan, rigid, fixed_mask=cavity, threads=1)
    except InputError:  # It is flat, or of a few slices.
        return _Fit(_WITH_THE_T1.t1_to_image, 0.0, False, False)
    is_sound = not fit.flagged and fit.quality >= (_LEAST_OF_A_MAP if is_map else _LEAST_SOUND)
    is_usable = is_sound or (not is_map and fit.quality >= _LEAST_USABLE)
    return _Fit(fit.linear, float(fit.quality), is_sound, is_usable)
