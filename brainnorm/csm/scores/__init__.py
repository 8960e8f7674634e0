"""Spread reduction and anatomical localization of each method, and tests between methods."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.csm.scores.spread import mean_over_pairs, pair_distances
from brainnorm.csm.scores.statistics import (
    FEWEST_SUBJECTS,
    Estimate,
    accuracy_interval,
    draws,
    holm,
)
from brainnorm.csm.sites.table import (
    ACPC,
    SiteTable,
    arrange,
    check_pooled_sides,
    mirrored_in_x,
    read_sites,
)
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table, TableSource
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Array

PENALTIES = np.array([0, 0.25, 0.5, 1])
"""For a correct site and for error types 1, 2 and 3."""
OFF_CORTEX_MM = 3.0
"""A site that a method leaves farther than this off the atlas's cortex is in error."""

_SPREAD = ("aprd_{}_mm", "epod_{}_mm", "apod_{}_mm", "spread_reduction_{}_mm")
_COUNTS = ("type1", "type2", "type3", "score", "accuracy")
_METHOD_COLUMNS = (
    "method",
    *(name.format(space) for space in ("3d", "2d") for name in _SPREAD),
    *_COUNTS,
    "typed_sites",
    *(f"language_{name}" for name in (*_COUNTS, "typed_sites")),
    *(f"spread_reduction_{space}_{end}_mm" for space in ("3d", "2d") for end in ("low", "high")),
    *(f"{sites}accuracy_{end}" for sites in ("", "language_") for end in ("low", "high")),
    *("rank", "made_the_truth", "off_surface_mm", "off_cortex_sites"),
    *("depth_contacts", "depth_accuracy", "depth_accuracy_low", "depth_accuracy_high"),
)
_COMPARISON_COLUMNS = (
    *("measure", "method", "other", "subjects", "difference", "low", "high"),
    *("p", "p_holm", "subjects_needed"),
)
_PARCEL_COLUMNS = (
    *("parcel", "method", "sites", "type1", "type2", "type3"),
    *("error_rate", "mean_error_rate"),
)
_PLAUSIBLE_RATIOS = (0.55, 1.8)
_MOST_LISTED = 20
_MOST_OFF_CORTEX = 1 / 3


@dataclass(frozen=True)
class Sizes:
    """Give the sizes of the atlas and of the mean subject, for equations 3 and 4.

    Parameters
    ----------
    atlas_volume_ml, subject_volume_ml, atlas_area_cm2, subject_area_cm2 : float, optional
        Only their ratios count.

    Examples
    --------
    >>> brainnorm.csm.Sizes(atlas_volume_ml=600, subject_volume_ml=520)
    """

    atlas_volume_ml: float | None = None
    subject_volume_ml: float | None = None
    atlas_area_cm2: float | None = None
    subject_area_cm2: float | None = None

    def __post_init__(self) -> None:
        for kind, pair in (("volume", self.pair(3)), ("area", self.pair(2))):
            if pair.count(None) == 1:
                raise InputError(f"Give both the atlas's {kind} and the subjects', or neither.")
            if any(size is not None and not 0 < size < np.inf for size in pair):
                raise InputError(f"Each {kind} must be a positive number, unlike {listing(pair)}.")

    def pair(self, dimensions: int) -> tuple[float | None, float | None]:
        if dimensions == 3:
            return self.atlas_volume_ml, self.subject_volume_ml
        return self.atlas_area_cm2, self.subject_area_cm2


@printable
@dataclass(frozen=True, eq=False)
class Scores:
    """Hold the scores of the methods that placed a study's sites.

    Attributes
    ----------
    methods, comparisons, parcels, sites : Table
        The rows of the CSV files of these names.
    sizes : Sizes
    warnings : tuple of str
    source : Path or None

    Examples
    --------
    >>> brainnorm.csm.score("sites.csv").methods.to_pandas()
    """

    methods: Table
    comparisons: Table
    parcels: Table
    sites: Table
    sizes: Sizes
    warnings: tuple[str, ...]
    source: Path | None
    _arranged: SiteTable
    _by_enlarging: tuple[int, ...] = ()
    """The dimensions in which EPoD came from the enlarged positions, and not from `sizes`."""

    @property
    def ranking(self) -> list[Mapping[str, Any]]:
        """The rows of `methods`, best first: by accuracy, and then by spread reduction.

        A method that `made_the_truth` comes after all that did not, whatever its accuracy.
        """
        return sorted(self.methods, key=lambda row: row["rank"])


@dataclass(frozen=True)
class _Measure:
    """One measure of one method: at each row of `draws`, or else for each subject."""

    values: Array
    subjects: int
    is_resampled: bool = True
    least_error: float = 0.0
    """Of a difference. Methods that agree on every site seen may differ on the next."""

    def estimate(self, minus: "_Measure | None" = None) -> Estimate:
        values = self.values - (minus.values if minus else 0)
        if not self.is_resampled:
            return Estimate.mean_of(values)
        found = Estimate.resampled(values, self.subjects)
        if minus and found.standard_error < self.least_error:
            return replace(found, standard_error=self.least_error)
        return found


_Rows = dict[str, dict[str, Any]]
_Measures = dict[str, dict[str, _Measure]]


def score(sites: TableSource, sizes: Sizes | None = None, *, mirror: bool = False) -> Scores:
    """Score each method of a SITES table, on the sites that all methods share.

    Parameters
    ----------
    sites : table, data frame or path
    sizes : Sizes, optional
        With these, the expected spread is the paper's. Without, it comes from the table's enlarged
        positions, or else from its `volume_ml` and `area_cm2`.
    mirror : bool
        Whether to pool the right hemisphere's sites with the left's.

    Returns
    -------
    Scores

    Examples
    --------
    >>> brainnorm.csm.score("sites.csv").ranking
    """
    source = Path(sites) if isinstance(sites, str | os.PathLike) else None
    with collect_warnings() as warnings:
        table = sites if isinstance(sites, Table) else read_sites(sites)
        where, given = str(source or "The table of sites"), sizes or Sizes()
        table = mirrored_in_x(table, where) if mirror else table
        arranged = arrange(table, where)
        check_pooled_sides(table, arranged)
        sizes = _completed(given, arranged)
        by_enlarging = tuple(n for n in (3, 2) if None in given.pair(n) and _enlarged(arranged, n))
        rows: _Rows = {method: {"method": method} for method in arranged.methods}
        typed = _typed_sites(arranged)
        measures = _localization(arranged, typed, "", rows)
        if arranged.language is not None:
            measures |= _localization(arranged, typed & arranged.language, "language_", rows)
        measures |= _depth_contacts(arranged, rows)
        for n in (3, 2):
            measures |= _spread(arranged, n, None if n in by_enlarging else sizes, rows)
        # A study's own table is worth keeping even then, for its normalized coordinates.
        if source and not any(len(row) > 1 for row in rows.values()):
            raise InputError(" ".join([f"{source} gives nothing to score.", *warnings]))
        if len(set(arranged.subject)) < FEWEST_SUBJECTS:
            warn(f"Intervals and tests need at least {FEWEST_SUBJECTS} subjects.")
        _fairness(arranged, rows)
    _rank(rows)
    methods = Table.from_rows(
        _METHOD_COLUMNS, ([r.get(c) for c in _METHOD_COLUMNS] for r in rows.values())
    )
    comparisons, parcels = _comparisons(measures), _by_parcel(arranged, typed)
    return Scores(
        methods, comparisons, parcels, table, sizes, tuple(warnings), source, arranged, by_enlarging
    )


def _completed(sizes: Sizes, table: SiteTable) -> Sizes:
    def mean_over_subjects(values: Array) -> float | None:
        known = np.isfinite(values)
        each = dict(zip(table.subject[known], values[known], strict=True))
        return float(np.mean(list(each.values()))) if each else None

    found = [getattr(sizes, field.name) for field in fields(sizes)]
    for n, column in ((0, "volume_ml"), (2, "area_cm2")):
        atlas = np.fmax.reduce([getattr(placed, column) for placed in table.methods.values()])
        pair = [mean_over_subjects(size) for size in (atlas, getattr(table.before, column))]
        if found[n] is None and None not in pair:
            found[n : n + 2] = pair
    return Sizes(*found)


def _shared(table: SiteTable, given: Mapping[str, Array], wanted: Array, what: str) -> Array:
    """The wanted sites that every method gives. The rest are named, since they would bias it."""
    for method, has in given.items():
        if (lacking := wanted & ~has).any():
            warn(
                f"{method} gives no {what} for {lacking.sum()} of {wanted.sum()} sites, which are "
                f"left out of that score for all methods: "
                f"{listing(table.named(lacking), _MOST_LISTED)}."
            )
    return wanted & np.all(list(given.values()), axis=0)


def _judged(table: SiteTable, values: Mapping[str, Array], what: str) -> Array:
    """The sites that have a value from every method that gives any."""
    given = {name: has for name, own in values.items() if (has := np.isfinite(own)).any()}
    if not given:
        return np.zeros(len(table.site), bool)
    return _shared(table, given, np.any(list(given.values()), axis=0), what)


def _typed_sites(table: SiteTable) -> Array:
    return _judged(
        table, {name: own.error_type for name, own in table.methods.items()}, "error type"
    )


def _accuracy(subjects: Array, penalties: Array, prefix: str, row: dict[str, Any]) -> _Measure:
    """One less the mean penalty of the sites. It goes into the row, with its interval."""
    subject = np.unique(subjects, return_inverse=True)[1]
    sites = np.bincount(subject)
    taken = draws(len(sites))
    values = 1 - taken @ np.bincount(subject, penalties) / (taken @ sites)
    accuracy = _Measure(values, len(sites), least_error=1 / len(penalties))
    low, high = accuracy_interval(accuracy.estimate(), sites)
    found = {"accuracy": float(values[0]), "accuracy_low": low, "accuracy_high": high}
    row |= {prefix + key: value for key, value in found.items()}
    return accuracy


def _localization(table: SiteTable, used: Array, prefix: str, rows: _Rows) -> _Measures:
    """Section IV."""
    if not used.any():
        return {}
    subject = np.unique(table.subject[used], return_inverse=True)[1]
    measures: _Measures = {}
    for method, placed in table.methods.items():
        if np.isnan(placed.error_type[used]).any():
            continue
        types = placed.error_type[used].astype(int)
        counts = np.zeros((subject.max() + 1, len(PENALTIES)))
        np.add.at(counts, (subject, types), 1)
        totals = counts.sum(axis=0)
        found = {
            **{f"type{n}": int(totals[n]) for n in (1, 2, 3)},
            "score": float(totals[0] - totals @ PENALTIES),
            "typed_sites": int(used.sum()),
        }
        rows[method] |= {prefix + key: value for key, value in found.items()}
        accuracy = _accuracy(subject, PENALTIES[types], prefix, rows[method])
        measures.setdefault(f"{prefix}accuracy", {})[method] = accuracy
        for n in () if prefix else (1, 2, 3):
            per_subject = _Measure(counts[:, n], len(counts), is_resampled=False)
            measures.setdefault(f"type{n}_per_subject", {})[method] = per_subject
    return measures


def _depth_contacts(table: SiteTable, rows: _Rows) -> _Measures:
    """The share that stay in their structure."""
    used = _judged(table, {name: own.stayed for name, own in table.methods.items()}, "structure")
    found = {}
    for method, placed in table.methods.items():
        if used.any() and np.isfinite(stayed := placed.stayed[used]).all():
            rows[method]["depth_contacts"] = int(used.sum())
            found[method] = _accuracy(table.subject[used], 1 - stayed, "depth_", rows[method])
    return {"depth_accuracy": found}


def _fairness(table: SiteTable, rows: _Rows) -> None:
    """What a reader must know before trusting an accuracy."""
    for method, placed in table.methods.items():
        row, judged = rows[method], np.isfinite(np.fmax(placed.error_type, placed.stayed))
        row["made_the_truth"] = int((placed.made_the_truth[judged] == 1).any())
        if len(apart_mm := placed.off_surface_mm[np.isfinite(placed.off_surface_mm)]):
            row["off_surface_mm"] = float(np.median(apart_mm))
        if count := np.isfinite(placed.off_cortex_mm).sum():
            row["off_cortex_sites"] = off = int((placed.off_cortex_mm > OFF_CORTEX_MM).sum())
            if off > _MOST_OFF_CORTEX * count:
                warn(
                    f"{method} leaves {off} of {count} sites over {OFF_CORTEX_MM:g} mm outside or "
                    "beneath the atlas's cortex, and they count as errors. Check its scale, and "
                    "that it was made for this atlas."
                )


def _enlarged(table: SiteTable, dimensions: int) -> dict[str, Array]:
    """Each method's enlarged positions, or nothing if a method lacks those of a site."""
    found = {}
    before = np.isfinite(table.before.points_mm.sum(axis=1))
    for method, placed in table.methods.items():
        points, enlarged = placed.points_mm, placed.enlarged_mm
        if dimensions == 2:
            points, enlarged = placed.flat_mm, placed.enlarged_flat_mm
        wanted = before & np.isfinite(points.sum(axis=1))
        if np.isnan(enlarged[wanted]).any():
            return {}
        if wanted.any():
            found[method] = enlarged
    return found


def _spread(table: SiteTable, dimensions: int, sizes: Sizes | None, rows: _Rows) -> _Measures:
    """Equations 1 to 5. Without `sizes`, the enlarged positions stand in for equations 3 and 4."""
    space = f"{dimensions}d"
    points = {
        method: placed.points_mm if dimensions == 3 else placed.flat_mm
        for method, placed in {ACPC: table.before, **table.methods}.items()
    }
    # Surface methods cannot carry depth contacts, so those count only where there are no others.
    wanted = np.ones(len(table.site), bool) if table.deep.all() else ~table.deep
    given = {method: wanted & np.isfinite(own.sum(axis=1)) for method, own in points.items()}
    given = {method: has for method, has in given.items() if has.any()}
    if not set(given) - {ACPC}:
        return {}
    wanted = wanted if table.language is None else wanted & table.language
    if dimensions == 2:
        wanted = wanted & np.any(list(given.values()), axis=0)
    used = _shared(table, given, wanted, "position" if dimensions == 3 else "flat position")
    kind = "sites" if table.language is None else "language sites"
    if len(set(table.subject[used].tolist())) < 2:
        warn(f"No spread is measured, because fewer than two subjects have {kind}. Add more.")
        return {}
    for side in set(table.side[used].tolist()):
        if len(alone := set(table.subject[used & (table.side == side)].tolist())) < 2:
            warn(
                f"Only {alone.pop()} has {kind} in its hemisphere, so they do not count towards "
                "the spread. To pool the hemispheres, use --mirror."
            )
            used = used & (table.side != side)
    if not used.any():
        return {}
    names, subject = np.unique(table.subject[used], return_inverse=True)
    taken = draws(len(names))

    def spread(positions: Array) -> Array:
        return mean_over_pairs(pair_distances(positions[used], subject, table.side[used]), taken)

    spreads = {method: spread(points[method]) for method in given}
    before = spreads.pop(ACPC, None)
    for method, after in spreads.items():
        rows[method][f"apod_{space}_mm"] = float(after[0])
    if before is None:
        warn(f"No {ACPC} rows give the {space.upper()} spread before normalization to reduce.")
        # It would cancel in a difference between methods, so they can still be compared.
        reductions = {method: -after for method, after in spreads.items()}
    else:
        if sizes is None:
            enlarged = _enlarged(table, dimensions)
            expected = {method: spread(enlarged[method]) for method in spreads}
        else:
            expected = dict.fromkeys(spreads, before * _size_factor(sizes, dimensions))
        reductions = {method: expected[method] - after for method, after in spreads.items()}
        for method, reduction in reductions.items():
            estimate = Estimate.resampled(reduction, len(names))
            rows[method] |= {
                f"aprd_{space}_mm": float(before[0]),
                f"epod_{space}_mm": float(expected[method][0]),
                f"spread_reduction_{space}_mm": estimate.value,
                f"spread_reduction_{space}_low_mm": estimate.interval[0],
                f"spread_reduction_{space}_high_mm": estimate.interval[1],
            }
    measures = {method: _Measure(values, len(names)) for method, values in reductions.items()}
    return {f"spread_reduction_{space}_mm": measures}


def _size_factor(sizes: Sizes, dimensions: int) -> float:
    kind = "volume" if dimensions == 3 else "area"
    atlas, subject = sizes.pair(dimensions)
    if atlas is None or subject is None:
        warn(
            f"The {dimensions}D spread is not corrected for size, so EPoD equals APrD. Give the "
            f"atlas's {kind} and the subjects' mean {kind}."
        )
        return 1.0
    if not _PLAUSIBLE_RATIOS[0] < atlas / subject < _PLAUSIBLE_RATIOS[1]:
        warn(
            f"The atlas's {kind} is {atlas / subject:.3g} times the subjects'. Check that both "
            "measure the same thing in the same unit."
        )
    return float((atlas / subject) ** (1 / dimensions))


def _rank(rows: _Rows) -> None:
    def spread(row: Mapping[str, Any], space: str) -> float:
        """As a share of the expected one, so that a method cannot gain by its scale."""
        return row.get(f"apod_{space}_mm", np.inf) / (row.get(f"epod_{space}_mm") or 1)

    def shortfall(row: Mapping[str, Any]) -> tuple[float, ...]:
        accuracies = (-row.get(key, -1) for key in ("accuracy", "depth_accuracy"))
        rest = spread(row, "3d"), row.get("off_surface_mm", 0), spread(row, "2d")
        return tuple(round(value, 6) for value in (row["made_the_truth"], *accuracies, *rest))

    for row in rows.values():
        row["rank"] = 1 + sum(shortfall(other) < shortfall(row) for other in rows.values())


def _comparisons(measures: _Measures) -> Table:
    rows = []
    for name, by_method in measures.items():
        pairs = list(itertools.combinations(by_method, 2))
        found = [by_method[one].estimate(minus=by_method[other]) for one, other in pairs]
        adjusted = holm(np.array([estimate.p for estimate in found])).tolist()
        rows += [
            (name, *pair, e.subjects, e.value, *e.interval, e.p, p_holm, e.subjects_needed)
            for pair, e, p_holm in zip(pairs, found, adjusted, strict=True)
        ]
    return Table.from_rows(_COMPARISON_COLUMNS, rows)


def _by_parcel(table: SiteTable, typed: Array) -> Table:
    rows = []
    for parcel in sorted(set(table.parcel[typed].tolist()) - {""}):
        own = []
        for method, placed in table.methods.items():
            types = placed.error_type[typed & (table.parcel == parcel)]
            if np.isfinite(types).all():
                errors = np.bincount(types.astype(int), minlength=4)[1:].tolist()
                own.append((parcel, method, len(types), *errors, sum(errors) / len(types)))
        rows += [(*row, float(np.mean([other[-1] for other in own]))) for row in own]
    return Table.from_rows(_PARCEL_COLUMNS, rows)
