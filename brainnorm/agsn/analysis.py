"""Tables that say what the scaling did, and checks on whether to believe it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainnorm.agsn.anatomy import Label
from brainnorm.agsn.axes import SIZE_COLUMNS
from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import statistics
from brainnorm.io.tables import Table
from brainnorm.problems import warn
from brainnorm.space.image import Array

OUTLYING_Z = 3.5
_MOST_CORRELATED = 500


@dataclass(frozen=True, eq=False)
class Group:
    """One group's sizes, as (subjects, structures, SIZE_COLUMNS) with NaN for missing."""

    name: str
    subjects: Sequence[str]
    labels: Sequence[Label]
    names: Sequence[str]
    sizes: Array
    scaled_sizes: Array
    volume_factors: Array
    reference_sizes: Array
    """What the scaling controls. For converted factors, the size that each one implies."""

    @property
    def volumes(self) -> Array:
        return self.sizes[..., 0]

    @property
    def scaled_volumes(self) -> Array:
        return self.scaled_sizes[..., 0]

    def deviations(self, chosen: Sequence[int]) -> tuple[Array, Array]:
        """These structures' volumes before and after, as shares above the mean before."""
        means = statistics.mean(self.volumes[:, chosen])
        return self.volumes[:, chosen] / means - 1, self.scaled_volumes[:, chosen] / means - 1

    def correlations(self, chosen: Sequence[int]) -> tuple[Array, Array]:
        """Among the unscaled reference and these structures, before and after (tables 1 and 4)."""
        before, after = (
            np.column_stack([self.reference_sizes, volumes[:, chosen]])
            for volumes in (self.volumes, self.scaled_volumes)
        )
        return statistics.correlations(before, before), statistics.correlations(after, after)


def summarize(volumes: Array, scaled: Array, factors: Array, reference: Array) -> dict[str, Array]:
    """The columns of `structures.csv`. `factors` are the subjects' volume factors."""
    before, after = statistics.mean(volumes), statistics.mean(scaled)
    sd_before, sd_after = statistics.sd(volumes), statistics.sd(scaled)
    own_factors = np.where(np.isfinite(volumes), factors[:, None], np.nan)
    mean_factor = statistics.mean(own_factors)
    return {
        "n": statistics.count(volumes),
        "mean_mm3": before,
        "sd_mm3": sd_before,
        "scaled_mean_mm3": after,
        "scaled_sd_mm3": sd_after,
        "variance_removed": 1 - statistics.ratio(sd_after, sd_before) ** 2,
        "cv": statistics.cv(volumes),
        "scaled_cv": statistics.cv(scaled),
        "mean_change": after / before - 1,
        "r_squared": statistics.correlations(reference[:, None], volumes)[0] ** 2,
        # Equation A.1.3: the scaled mean over the mean is the sum of these two.
        "mean_factor": mean_factor,
        "covariance_term": statistics.mean((own_factors - mean_factor) * (volumes - before))
        / before,
    }


def structures_table(groups: Sequence[Group]) -> Table:
    rows: list[Sequence[Any]] = []
    for group in groups:
        summary = summarize(
            group.volumes, group.scaled_volumes, group.volume_factors, group.reference_sizes
        )
        values = zip(
            group.labels, group.names, *(v.tolist() for v in summary.values()), strict=True
        )
        rows += [(group.name, *row) for row, n in zip(values, summary["n"], strict=True) if n]
    return Table.from_rows(("group", "label", "name", *summary), rows)


def sizes_table(groups: Sequence[Group]) -> Table:
    """Mean, SD and CV of every distance and area, as in the paper's table 3."""

    def rows(group: Group) -> Iterator[Sequence[Any]]:
        counts = statistics.count(group.sizes)
        columns = [
            statistic(sizes)
            for sizes in (group.sizes, group.scaled_sizes)
            for statistic in (statistics.mean, statistics.sd, statistics.cv)
        ]
        for n, size in np.argwhere(counts).tolist():
            if size:
                where = group.name, group.labels[n], group.names[n], SIZE_COLUMNS[size]
                yield *where, int(counts[n, size]), *(float(c[n, size]) for c in columns)

    columns = ("group", "label", "name", "size", "n", "mean", "sd", "cv")
    scaled = ("scaled_mean", "scaled_sd", "scaled_cv")
    return Table.from_rows((*columns, *scaled), (row for group in groups for row in rows(group)))


def correlations_table(groups: Sequence[Group]) -> Table:
    """Each pair of structures once, and each structure with the reference."""
    parts = []
    for group in groups:
        by_size = np.argsort(-np.nan_to_num(statistics.mean(group.volumes)), kind="stable")
        chosen = sorted(by_size[:_MOST_CORRELATED].tolist())
        labels = np.array(["reference", *(group.labels[n] for n in chosen)], dtype=object)
        before, after = group.correlations(chosen)
        a, b = np.nonzero(np.triu(np.isfinite(before), k=1))
        names = np.full(len(a), group.name, dtype=object)
        parts.append((names, labels[a], labels[b], before[a, b], after[a, b]))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return Table.from_columns(
        dict(zip(("group", "label_a", "label_b", "r", "scaled_r"), columns, strict=True))
    )


def outliers_table(groups: Sequence[Group], ledger: Ledger) -> Table:
    """Scaled volumes far from their group's. Subjects that stand out as a whole are warned."""
    rows = []
    for group in groups:
        z = statistics.robust_z(group.scaled_volumes)
        outlying = np.abs(z) > OUTLYING_Z
        for n, m in np.argwhere(outlying).tolist():
            where = group.subjects[n], group.name, group.labels[m], group.names[m]
            rows.append((*where, float(group.scaled_volumes[n, m]), float(z[n, m])))

        reference_z = statistics.robust_z(group.reference_sizes[:, None])[:, 0]
        ratios = group.reference_sizes / np.median(group.reference_sizes)
        for n, subject in enumerate(group.subjects):
            # A small group's spread is too uncertain to condemn a brain of ordinary size.
            unusual = abs(reference_z[n]) > OUTLYING_Z and abs(np.log(ratios[n])) > np.log(1.25)
            if unusual or not 0.5 < ratios[n] < 2:
                ledger.warn(
                    subject,
                    f"Its reference is {ratios[n]:.3g} times its group's median, and shifts every "
                    "factor in the group. Check its labels and units.",
                )
            if (many := outlying[n].sum()) >= max(3, 0.2 * np.isfinite(z[n]).sum()):
                ledger.warn(
                    subject,
                    f"{many} of its structures have outlying scaled volumes. Check its labels.",
                )
    rows.sort(key=lambda row: -abs(row[-1]))
    columns = ("subject", "group", "label", "name", "scaled_volume_mm3", "robust_z")
    return Table.from_rows(columns, rows)


def check_group(group: Group, has_controls: bool) -> None:
    """Warn of a scaling that cannot be doing what the user wants."""
    if len(group.subjects) == 1 and not has_controls:
        warn(
            f"The group '{group.name}' has one subject, so it is not scaled or compared. Check the "
            "groups. To compare one person with a group, name that group with --controls."
        )
    if len(group.subjects) < 4:
        return
    r = statistics.correlations(group.reference_sizes[:, None], group.volumes)[0]
    known = np.isfinite(r)
    if not known.any():
        return
    typical = np.average(r[known], weights=statistics.mean(group.volumes)[known])
    if typical < 0:
        warn(
            f"In the group '{group.name}', scaling enlarges the larger brains. The reference or "
            "the transforms may be inverted, or paired with the wrong subjects."
        )
    elif (
        np.mean(statistics.sd(group.scaled_volumes)[known] > statistics.sd(group.volumes)[known])
        > 0.5
    ):
        warn(
            f"In the group '{group.name}', scaling adds variance to most structures. Check that "
            "the reference measures the whole brain and is paired with the right subjects."
        )
