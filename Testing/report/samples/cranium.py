from dataclasses import replace
from functools import cache

import numpy as np

from brainnorm import cranium
from brainnorm.cranium.validation import validate
from brainnorm.report import cranium as cranium_report
from report.samples.cohorts import heads, ids, repeated, statuses


@cache
def result():
    return cranium.measure(heads()[:1])


def cranium_page(count, folder):
    small, random = result(), np.random.default_rng(1)
    table = repeated(small.cranium, count, ("cranium_scaling", "icv_ml", "doubt"))
    scaling, icv_ml = np.array(table["cranium_scaling"]), np.array(table["icv_ml"])
    known_ml, ages = icv_ml + random.normal(0, 15, count), random.uniform(20, 80, count)
    groups = ["AB"[n % 2] for n in range(count)]
    validation = validate("known_ml", ids(count), known_ml, scaling, icv_ml, groups, ages)
    large = replace(small, cranium=table, validation=validation, subjects=statuses(count))
    picture = cranium_report.picture(heads()[0], small.heads[heads()[0].id], "", "head")
    return cranium_report.page(large, large.subjects, dict.fromkeys(ids(count), picture))
