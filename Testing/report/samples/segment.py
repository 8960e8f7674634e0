from dataclasses import replace
from functools import cache

from brainnorm import Subject, tissue
from brainnorm.report import segment as segment_report
from helpers import tissue_phantom
from report.samples.cohorts import ids, repeated, statuses


@cache
def result():
    return tissue.segment([Subject("phantom", {"image": tissue_phantom.brain()})])


def segment_page(count, folder):
    small = result()
    table = repeated(small.tissues, count, ("gm_ml", "wm_ml"))
    scan = tissue_phantom.brain()
    picture = segment_report.picture(scan, tissue.segment_image(scan), "", "phantom")
    large = replace(small, tissues=table, subjects=statuses(count))
    return segment_report.page(large, large.subjects, dict.fromkeys(ids(count), picture))
