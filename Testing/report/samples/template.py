from dataclasses import replace
from functools import cache

from brainnorm import template
from brainnorm.report import template as template_report
from report.samples.cohorts import heads, ids, renamed, repeated, statuses


@cache
def result():
    return template.build(heads())


def template_page(count, folder):
    small = result()
    fits = repeated(small.fits, count, ("likeness", "quality", "volume_ratio"))
    members = renamed(small.members, count)
    large = replace(small, fits=fits, members=members, subjects=statuses(count))
    ideal = small.most_like_sharpened and ids(count)[0]
    return template_report.page(replace(large, most_like_sharpened=ideal))
