"""Large cohorts, made by repeating a small result."""

import itertools
from functools import cache

import numpy as np

from brainnorm import Table
from brainnorm.simulation.heads import simulated_cohort as simulated_heads

# Late in the cohort and ordinary in their numbers, so that only their status can put them first.
FAILED, WARNED = "failed-one", "warned-one"


def ids(count):
    return [*(f"s{n:04}" for n in range(count - 1)), WARNED]


def statuses(count):
    rows = [(name, "ok", "") for name in ids(count)[:-1]]
    rows += [(WARNED, "warning", "It looks odd."), (FAILED, "failed", "It cannot be read.")]
    return Table.from_rows(("subject", "status", "reason"), rows)


def repeated(table, count, vary=()):
    """A table of subjects, repeated under new names, with 2% of noise in some columns."""
    random = np.random.default_rng(0)
    rows = [
        {**row, "subject": name, **{key: row[key] * random.normal(1, 0.02) for key in vary}}
        for name, row in zip(ids(count), itertools.cycle(table))
    ]
    return Table(table.columns, rows)


def renamed(by_subject, count):
    return dict(zip(ids(count), itertools.cycle(by_subject.values())))


@cache
def heads():
    return simulated_heads(3, spacing_mm=3)
