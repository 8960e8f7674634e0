"""Single values so far from everyone else's that they are more likely faults than findings."""

from collections.abc import Sequence

import numpy as np

from brainnorm.agsn.analysis import Group
from brainnorm.agsn.whole_sizes import is_fluid
from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import statistics
from brainnorm.comparison.covariates import Covariate
from brainnorm.io.cohort import Subject
from brainnorm.problems import listing
from brainnorm.space.image import Array
from brainnorm.space.robust import robust_sd

_FAR_SDS = 8
_FEWEST, _FEWEST_FOR_SPREAD = 3, 8
# Ventricles and very small structures differ several times over between healthy people.
_LEAST_RATIO, _LEAST_RATIO_AMONG_FEW, _SURE_RATIO = 2, 4, 8
_SMALL_MM3, _NEGLIGIBLE_MM3 = 500, 150
_FEWEST_FOR_RANGE, _FAR_RANGES = 6, 5


def flag_volumes(groups: Sequence[Group], ledger: Ledger) -> None:
    """Warn of each subject with a gross outlier. A tiny group is set beside the whole cohort."""
    shares = [group.volumes / group.reference_sizes[:, None] for group in groups]
    for group, own in zip(groups, shares, strict=True):
        peers = own if len(own) >= _FEWEST else np.concatenate(shares)
        known = np.flatnonzero(statistics.count(peers) >= _FEWEST)
        if not len(known):
            continue
        ratios = own[:, known] / np.nanmedian(peers[:, known], axis=0)
        volumes = group.volumes[:, known]
        usual_mm3 = volumes / ratios
        is_variable = np.array([is_fluid(group.names[m]) for m in known]) | (usual_mm3 < _SMALL_MM3)
        is_gross = np.abs(np.log(ratios)) > _limits(peers[:, known], is_variable)
        is_gross &= np.abs(volumes - usual_mm3) > _NEGLIGIBLE_MM3
        for n in np.flatnonzero(is_gross.any(axis=1)):
            worst = sorted(np.flatnonzero(is_gross[n]), key=lambda m: -abs(np.log(ratios[n, m])))
            found = [
                f"{group.names[known[m]]} ({volumes[n, m]:,.0f} mm³, where about "
                f"{usual_mm3[n, m]:,.0f} is usual)"
                for m in worst
            ]
            ledger.warn(
                group.subjects[n],
                f"It is an extreme outlier in {listing(found, 2)}. Check its labels and units.",
            )


def _limits(peers: Array, is_variable: Array) -> Array:
    """How far a log volume may lie from the median. Few peers give an uncertain spread."""
    logs, counts = np.log(peers), statistics.count(peers)
    spread = robust_sd(logs - np.nanmedian(logs, axis=0), axis=0)
    far = _FAR_SDS * spread * (1 + 5 / counts)
    least = np.log(np.where(counts < _FEWEST_FOR_SPREAD, _LEAST_RATIO_AMONG_FEW, _LEAST_RATIO))
    sure = np.log(_SURE_RATIO)
    return np.where(is_variable, np.maximum(far, sure), np.clip(far, least, sure))


def flag_covariates(
    subjects: Sequence[Subject], chosen: Sequence[Covariate], ledger: Ledger
) -> None:
    """Warn of a number such as −999, which would decide its covariate's slope alone."""
    for covariate in (own for own in chosen if own.is_number):
        values = {s.id: float(v) for s in subjects if (v := covariate.value(s)) is not None}
        distinct = np.unique(list(values.values()))
        if len(distinct) < _FEWEST_FOR_RANGE:
            continue
        for value, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
            if np.abs(rest - value).min() > _FAR_RANGES * np.ptp(rest):
                for subject in (s for s, own in values.items() if own == value):
                    ledger.warn(
                        subject,
                        f"Its `{covariate.name}` is {value:g}, and the others' run from "
                        f"{rest[0]:g} to {rest[-1]:g}. If that is a code for a missing value, "
                        "empty the cell.",
                    )
