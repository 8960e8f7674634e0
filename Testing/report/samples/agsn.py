import numpy as np

from brainnorm import agsn
from brainnorm.report import agsn as agsn_report
from brainnorm.report.agsn import individuals
from helpers.volume_cohorts import LEFT_HIPPOCAMPUS, people
from report.samples.cohorts import ids, statuses


def agsn_page(count, folder):
    random, lines = np.random.default_rng(0), ["subject,group,name,volume_mm3"]
    for n, name in enumerate(ids(count)):
        volumes = np.geomspace(500, 2e5, 20) * random.normal(1, 0.08) * random.normal(1, 0.05, 20)
        lines += [f"{name},{'AB'[n % 2]},Structure {m},{v}" for m, v in enumerate(volumes)]
    (folder / "volumes.csv").write_text("\n".join(lines))
    settings = agsn.Settings(structures="Structure 1,Structure 2", controls="A")
    return agsn_report.page(agsn.normalize(folder / "volumes.csv", settings), statuses(count), [])


def person_page(count, folder):
    cohort = people(count, 1)
    cohort.volumes[-1, LEFT_HIPPOCAMPUS] *= 0.5
    result = cohort.study(controls="control")
    ((_, draft),) = individuals.drafts(result, result.subjects)
    return draft.drawn()
