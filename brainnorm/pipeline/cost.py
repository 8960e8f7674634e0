"""What `run` costs in time and disk."""

import importlib.util

from brainnorm.batch.cost import DERIVATIVES_MB, HEAD_MB, Cost, Size, Step
from brainnorm.io.cohort import Cohort
from brainnorm.io.cohort.people import entities_of
from brainnorm.pipeline.settings import Settings
from brainnorm.studies import STUDIES


def cost(cohort: Cohort, settings: Settings) -> Cost:
    """A study without a `cost.py` shows its steps as they come, and is given no disk."""
    costs = [
        importlib.import_module(module).cost(settings.of(study.name))
        for study in STUDIES
        if study.name in settings.studies
        and importlib.util.find_spec(module := f"brainnorm.{study.package}.cost")
    ]
    pages = Step("Drawing pictures", 0.3 * len(costs), "page-voxels", Size(fixed_mb=0.07 * HEAD_MB))
    writing = [pages, *(step for own in costs for step in own.writing)]
    if cohort.source is not None and cohort.source.is_dir() and all(map(entities_of, cohort)):
        disk = Size(0.4 * DERIVATIVES_MB, 0.6 * DERIVATIVES_MB * ("normalize" in settings.studies))
        writing.append(Step("Writing BIDS derivatives", 5.0, "bids", disk))
    return Cost([step for own in costs for step in own.computing], writing)
