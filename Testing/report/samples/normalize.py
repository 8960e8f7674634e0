from dataclasses import replace
from functools import cache

from brainnorm import Cohort, Subject, normalization
from brainnorm.report import normalize as report
from report.samples.cohorts import heads, ids, renamed, repeated, statuses


@cache
def result():
    cohort = [Subject(head.id, {"image": head.values["image"]}) for head in heads()[:2]]
    return normalization.normalize(cohort, normalization.Settings(voxel_size_mm=3))


def normalize_page(count, folder):
    small = result()
    subjects = (Subject(name, {"group": "AB"[n % 2]}) for n, name in enumerate(ids(count)))
    large = replace(
        small,
        fits=repeated(small.fits, count, ("match", "roughness")),
        subjects=statuses(count),
        cohort=Cohort(tuple(subjects)),
        _found=renamed(small._found, count),
    )
    picture = report.picture(small.image(heads()[0].id), small.target, "")
    return report.page(large, dict.fromkeys(report.pictured(large), picture))
