from dataclasses import replace
from functools import cache

import numpy as np

from brainnorm import Subject, lifespan
from brainnorm.report import lifespan as lifespan_report
from brainnorm.report.lifespan import priors as lifespan_priors
from helpers import lifespan_cohorts
from report.samples.cohorts import ids, repeated, statuses


@cache
def result():
    subjects = lifespan_cohorts.subjects(60, ("gm", "wm", "csf"))
    return lifespan.fit(subjects, lifespan.Settings(compare_means=True))


def lifespan_page(count, folder):
    small = result()
    curves = {
        name: replace(
            own,
            volume_ml=np.resize(own.volume_ml, count),
            dissimilarity_ml=np.resize(own.dissimilarity_ml, count),
        )
        for name, own in small._curves.items()
    }
    volumes, model = repeated(small.volumes, count), replace(small.model, subjects=count)
    return lifespan_report.page(
        replace(small, model=model, volumes=volumes, subjects=statuses(count), _curves=curves)
    )


def priors_page(count, folder):
    people = [Subject(name, {"age": 40, "sex": "F"}) for name in ids(count)]
    return lifespan_priors.page(lifespan.generate(people, result().model))
