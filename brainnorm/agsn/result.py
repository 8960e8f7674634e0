"""What the study returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from brainnorm.agsn import analysis, factors
from brainnorm.agsn.anatomy import Label
from brainnorm.agsn.axes import SIZE_COLUMNS, Axes
from brainnorm.agsn.catalogue import Catalogue
from brainnorm.agsn.comparisons import Comparisons
from brainnorm.agsn.individuals import NOBODY, Norms
from brainnorm.agsn.measuring import Measured
from brainnorm.agsn.settings import Settings
from brainnorm.agsn.subjects import axes_columns
from brainnorm.agsn.whole_sizes import Reference
from brainnorm.io.cohort import Cohort
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine

if TYPE_CHECKING:
    from brainnorm.labelling import Result as Labelled


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold a cohort's sizes before and after scaling, and the comparison of its groups.

    Attributes
    ----------
    factors, measurements, structures, sizes, correlations, comparisons, outliers, subjects : Table
        The rows of the CSV files of these names.
    transforms : mapping of str to Affine
        Subject to scaled space, about the reference's centre, wherever that centre is known.
    warnings : tuple of str
        About the cohort as a whole. Each subject's own are in `subjects`.
    reference : str
        The reference, in words.
    settings : Settings
    cohort : Cohort
    names_file : Path or None
        The file that named the labels, if one did.
    model_labelled : bool
        Whether the structures are BrainNorm's own, found in this run or by `brainnorm label`.
    labelling : Labelled or None
        The label maps that this run made of scans, if it made any.
    individuals : Table
        Empty without `Settings.controls`.

    Examples
    --------
    >>> brainnorm.agsn.normalize("cohort.csv").comparisons.to_pandas()
    """

    factors: Table
    measurements: Table
    structures: Table
    sizes: Table
    correlations: Table
    comparisons: Table
    outliers: Table
    subjects: Table
    transforms: Mapping[str, Affine]
    warnings: tuple[str, ...]
    reference: str
    settings: Settings
    cohort: Cohort
    names_file: Path | None
    _groups: tuple[analysis.Group, ...]
    _reference: Reference
    _compared: Comparisons
    model_labelled: bool = False
    labelling: "Labelled | None" = None
    individuals: Table = NOBODY
    _covariates: tuple[str, ...] = ()
    _norms: Norms | None = None
    _sums: Mapping[str, frozenset[Label]] = field(default_factory=dict)


def _places(groups: Sequence[analysis.Group]) -> dict[str, tuple[analysis.Group, int]]:
    return {subject: (group, n) for group in groups for n, subject in enumerate(group.subjects)}


def factors_table(
    measured: Mapping[str, Measured], found: Mapping[str, Array], groups: Sequence[analysis.Group]
) -> Table:
    places = list(map(_places(groups).__getitem__, measured))
    rows = np.array([found[subject] for subject in measured])
    centers = np.concatenate([own.reference.center_mm for own in measured.values()])
    return Table.from_columns(
        {
            "subject": list(measured),
            "group": [group.name for group, _ in places],
            **dict(zip(("sx", "sy", "sz"), rows.T, strict=True)),
            "s_isotropic": factors.isotropic(rows),
            "volume_factor": rows.prod(axis=1),
            "reference_size": np.array([group.reference_sizes[n] for group, n in places]),
            **{f"center_{axis}_mm": centers[:, n] for n, axis in enumerate("xyz")},
        }
    )


def measurements_table(
    measured: Mapping[str, Measured], groups: Sequence[analysis.Group], catalogue: Catalogue
) -> Table:
    places = _places(groups)
    position = {label: n for n, label in enumerate(catalogue.labels)}
    subjects: list[str] = []
    labels: list[Label] = []
    axes, scaled = [], []
    for subject, own in measured.items():
        group, n = places[subject]
        where = np.array([position[label] for label in own.anatomy.labels])
        order = np.argsort(where)
        subjects += [subject] * len(order)
        labels += [group.labels[m] for m in where[order]]
        axes.append(own.anatomy.axes[order])
        scaled.append(group.scaled_sizes[n, where[order]])
    twins = zip(SIZE_COLUMNS, np.concatenate(scaled).T, strict=True)
    return Table.from_columns(
        {
            "subject": subjects,
            **axes_columns(labels, Axes.stack(axes), catalogue),
            **{f"scaled_{column}": values for column, values in twins},
            "group": [places[subject][0].name for subject in subjects],
        }
    )
