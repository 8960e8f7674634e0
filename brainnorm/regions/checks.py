"""What a user should know of the values before using them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.problems import InputError, listing, warn
from brainnorm.regions.catalogue import OUTER_CSF, Regions
from brainnorm.regions.settings import Settings
from brainnorm.regions.subject import Found, Measured
from brainnorm.regions.tables import LEAST_COVERAGE
from brainnorm.space.image import Array

_MOST_ZEROS = 0.05
_MOST_LESIONED = 0.1
_MOST_REASONS = 5


def check_values(
    found: Mapping[str, Found], regions: Regions, settings: Settings, ledger: Ledger
) -> None:
    """Warn each subject of its own faults, and the cohort of what all its images share."""
    _require_some(found, settings.images)
    # No image is meant to cover the fluid around the brain.
    skipped = (None, OUTER_CSF) if settings.atlas is None else (None,)
    names = {n: own.name for n, own in enumerate(regions.every) if own.label not in skipped}
    tiny: dict[str, dict[str, None]] = defaultdict(dict)
    series: dict[str, list[str]] = defaultdict(list)
    lost: dict[str, None] = {}
    for subject, own in found.items():
        with ledger.recording(subject):
            for column, reason in own.failures.items():
                warn(f"Its `{column}` was not measured. {reason}")
            for column, measured in own.images.items():
                _check_image(column, measured, names)
                if regions.reference:
                    _check_reference(column, measured)
            _check_lesion(own, regions, settings.atlas is not None)
        for column, measured in own.images.items():
            values = measured.values
            tiny[column] |= dict.fromkeys(
                _named(names, (values.voxels == 0) & np.isfinite(values.mean))
            )
            series[column] += [] if values.series is None else [subject]
        if settings.atlas is not None:
            present = own.outlined.volumes_mm3.keys() | own.outlined.lesioned_mm3.keys()
            lost |= {
                name: None for n, name in names.items() if regions.every[n].label not in present
            }
    if lost:
        warn(
            f"Some regions have no voxel in some T1, being too small or out of view: "
            f"{listing(list(lost))}. Their volume is then 0, and they have no values."
        )
    for column in settings.images:
        if tiny[column]:
            warn(
                f"Some regions are so small that they hold the centre of no voxel of `{column}`: "
                f"{listing(list(tiny[column]))}. They then take the values of the voxels that they "
                f"lie in, which are mostly their neighbours', and `{column}_voxels` is 0."
            )
        if series[column]:
            warn(
                f"The `{column}` of {listing(series[column])} has several volumes, and their plain "
                f"mean is measured. If they differ in length or kind, as the frames of a dynamic "
                f"PET do, use each volume's means in the folder `series`."
            )


def _require_some(found: Mapping[str, Found], columns: Sequence[str]) -> None:
    if columns and not any(own.images for own in found.values()):
        reasons = [
            f"  {subject}, `{column}`: {reason}"
            for subject, own in found.items()
            for column, reason in own.failures.items()
        ]
        raise InputError("\n".join(["No image could be measured.", *reasons[:_MOST_REASONS]]))


def _named(names: Mapping[int, str], is_so: Array) -> list[str]:
    return [name for n, name in names.items() if is_so[n]]


def _check_image(column: str, measured: Measured, names: Mapping[int, str]) -> None:
    values = measured.values
    partial = [n for n in names if values.coverage[n] < LEAST_COVERAGE]
    if partial := sorted(partial, key=lambda n: -values.coverage[n]):
        cases = [f"{names[n]} ({int(100 * values.coverage[n])}%)" for n in partial]
        border = " Its blank border counts as missing." * measured.is_padded
        warn(
            f"Its `{column}` covers {len(cases)} of the regions only in part or not at all: "
            f"{listing(cases, 3)}.{border} `{column}_coverage` gives each share, and one under "
            f"{LEAST_COVERAGE:.0%} enters no mean or comparison."
        )
    if not measured.has_true_zeros and (
        blank := _named(names, values.zeros > _MOST_ZEROS * values.voxels)
    ):
        warn(
            f"Its `{column}` is exactly 0 in over {_MOST_ZEROS:.0%} of {listing(blank, 3)}, and "
            "those zeros count as values. If they only mark what a mask left out, add --zeros "
            "missing. If they are true, add --zeros values."
        )


def _check_reference(column: str, measured: Measured) -> None:
    mean, coverage = measured.values.mean[-1], measured.values.coverage[-1]
    if np.isnan(mean):
        warn(f"Its `{column}` has no value in the reference region, so it has no ratios.")
    elif mean <= 0:
        warn(
            f"Its `{column}` has a mean of {mean:.3g} in the reference region, so it has no ratios."
        )
    elif coverage < LEAST_COVERAGE:
        warn(
            f"Its `{column}` covers only {int(100 * coverage)}% of the reference region, which may "
            "shift all its ratios, so they enter no mean or comparison. Choose a reference region "
            "that every image covers."
        )


def _check_lesion(own: Found, regions: Regions, is_atlas: bool) -> None:
    """Of our own structures, the head's analysis has named those that the lesion touches."""
    left, taken = own.outlined.volumes_mm3, own.outlined.lesioned_mm3

    def is_hit(labels: Sequence[int]) -> bool:
        lost_mm3 = sum(taken.get(label, 0) for label in labels)
        return lost_mm3 > _MOST_LESIONED * (lost_mm3 + sum(left.get(n, 0) for n in labels))

    if is_atlas and (hit := [r.name for r in regions.every if r.label and is_hit(r.members)]):
        warn(
            f"Its lesion takes over {_MOST_LESIONED:.0%} of {listing(hit)}. Their volumes and "
            "values are those of what is left, and `lesion_mm3` gives the rest."
        )
    if is_hit(regions.reference):
        warn("Its lesion reaches into the reference region, which may shift all its ratios.")
