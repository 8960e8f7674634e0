import itertools
from dataclasses import replace
from functools import cache

import numpy as np

from brainnorm import Table, csm
from brainnorm.csm.simulate import simulated_cohort as simulated_patients
from brainnorm.report import csm as csm_report
from brainnorm.report.csm import scores as csm_scores
from report.samples.cohorts import WARNED, ids, statuses


@cache
def result():
    return csm.normalize(simulated_patients(1), csm.Settings(methods=("affine", "smooth")))


@cache
def csm_result(count):
    """Each copy of the one patient has its sites moved a little, and errors drawn at random."""
    small, random = result(), np.random.default_rng(0)
    rows = []
    for name, row in itertools.product(ids(count), small.sites):
        moved = {key: row[key] + random.normal(0, 2) for key in ("y", "z", "flat_x", "flat_y")}
        kind = (
            None if row["method"] == "acpc" else int(random.choice(4, p=(0.85, 0.05, 0.05, 0.05)))
        )
        rows.append(
            {**row, **moved, "subject": name, "error_type": kind, "automatic_error_type": kind}
        )
    (picture,) = small._pictures.values()
    return replace(
        small,
        scores=csm.score(Table(small.sites.columns, rows)),
        subjects=statuses(count),
        _pictures=dict.fromkeys((ids(count)[0], WARNED), picture),
    )


def csm_page(count, folder):
    return csm_report.page(csm_result(count))


def csm_score_page(count, folder):
    return csm_scores.page(csm_result(count).scores)
