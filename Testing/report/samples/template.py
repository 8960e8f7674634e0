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
    sources = small._sources
    scans, scalings = renamed(sources.scans, count), renamed(sources.scalings, count)
    large = replace(
        small,
        fits=fits,
        transforms=renamed(small.transforms, count),
        subjects=statuses(count),
        _sources=replace(sources, scans=scans, scalings=scalings),
    )
    ideal = small.most_like_sharpened and ids(count)[0]
    return template_report.page(replace(large, most_like_sharpened=ideal))
