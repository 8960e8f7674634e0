from dataclasses import replace
from functools import cache

import numpy as np

from brainnorm import Cohort, Subject, regions
from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.comparison.values import Plan
from brainnorm.head import Analysis
from brainnorm.regions import groups
from brainnorm.regions.tables import Tables
from brainnorm.report import regions as regions_report
from brainnorm.report.regions import pictures
from helpers import simulated_pet
from report.samples.cohorts import heads, ids, renamed, statuses


@cache
def result():
    t1, labels = (heads()[0].values[column] for column in ("image", "labels"))
    subject = Subject("one", {"image": t1, "pet": simulated_pet.painted(labels, t1, 6)})
    options = {"already_aligned": "pet", "reference_region": "Cerebellar cortex"}
    return regions.measure([subject], images="pet", structures="Precuneus,47-60", **options)


def regions_page(count, folder):
    small, random, subjects = result(), np.random.default_rng(0), statuses(count)
    one, found = small._found["one"], {}
    for name in ids(count):
        values = one.images["pet"].values
        values = replace(values, mean=values.mean * random.normal(1, 0.03, values.mean.shape))
        found[name] = replace(one, images={"pet": replace(one.images["pet"], values=values)})
    cohort = Cohort(tuple(Subject(s, {"group": "AB"[n % 2]}) for n, s in enumerate(found)))
    tables, ledger = Tables(found, small._regions, small.settings), Ledger(cohort)
    compared = groups.compare(tables, Plan.of(cohort, "group", (), ledger), ledger)
    large = replace(
        small,
        measures=with_statuses(tables.wide(), subjects),
        means=tables.means(),
        comparisons=compared.table,
        quality=with_statuses(tables.quality(dict.fromkeys(found, 0.8)), subjects),
        subjects=subjects,
        cohort=cohort,
        _found=found,
        _makeup=compared.makeup,
        _held_equal=compared.held_equal,
    )
    drawn = pictures.draw(Analysis(small.cohort.subjects[0]), pictures.to_draw(small)["one"])
    shown = renamed({"one": drawn}, count)
    return regions_report.page(
        large, subjects, {s: shown[s] for s in regions_report.pictured(large)}
    )
