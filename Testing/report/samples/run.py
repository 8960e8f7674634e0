from types import SimpleNamespace

import numpy as np

from brainnorm import Cohort, Subject, Table, cranium, pipeline
from brainnorm.pipeline.parts.label import VOLUME_COLUMNS
from brainnorm.report import run as run_report
from report.samples.cohorts import FAILED, WARNED, ids, statuses


def run_page(count, folder):
    """Of simulated volumes. One subject has a warning, and one failed in every study."""
    random, studies = np.random.default_rng(0), ("cranium", "segment", "label")
    usual = {"icv_ml": 1500, "brain_ml": 1200, "gm_ml": 650, "wm_ml": 500}
    usual |= dict.fromkeys(VOLUME_COLUMNS.values(), 4000)
    measures = [
        (name, *(random.normal(1, 0.08) * random.normal(1, 0.03, len(usual)) * [*usual.values()]))
        for name in ids(count)
    ]
    steps = [(name, *["warning" if name == WARNED else "ok"] * 3, 0.5) for name in ids(count)]
    scans = Table.from_rows(
        ("cranium_scaling", "icv_t2_ml", "corrected", "lesion_ml"), [(0.8, None, "", 0.0)] * count
    )
    found = SimpleNamespace(cranium=scans, quality=scans, settings=cranium.Settings())
    cohort = [Subject(name, {"group": "AB"[n % 2]}) for n, name in enumerate([*ids(count), FAILED])]
    result = pipeline.Result(
        Table.from_rows(("subject", *usual), [*measures, (FAILED, *[None] * len(usual))]),
        Table.from_rows(("subject", *studies, "doubt"), [*steps, (FAILED, *["failed"] * 3, None)]),
        statuses(count),
        dict.fromkeys(studies, found),
        (),
        pipeline.Settings(studies),
        Cohort(tuple(cohort)),
        None,
    )
    pages = {name: f"subjects/{name}.html" for name in ids(count)}
    return run_report.page(result, result.subjects, pages)
