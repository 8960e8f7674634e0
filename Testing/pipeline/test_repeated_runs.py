"""After any sequence of ordinary changes, a repeated run equals a fresh one.

For a longer search, set BRAINNORM_TEST_SEQUENCES to the number of sequences.
"""

import os
from random import Random

import numpy as np
import pytest

from helpers import stand_ins
from helpers.repeated_runs import EDITABLE, OPTIONS, SUBJECTS, Study, contents_of

pytestmark = pytest.mark.slow

COLUMNS = (
    *("age", "group", "status", "icv_ml"),
    *("pet", "mask", "brain_mask", "icv_mask", "lesion_mask", "labels"),
)


def value_for(column, seed):
    scan = stand_ins.scan(seed)
    if column in ("age", "group", "status", "icv_ml"):
        return {"age": str(seed), "icv_ml": str(1400 + seed)}.get(column, "xy"[seed % 2])
    if column == "lesion_mask":
        return scan.with_data(np.roll(stand_ins.RADIUS < 2, seed % 4, axis=0))
    radius = {"icv_mask": 7.7, "labels": 6}.get(column, 6.7) + seed / 400
    return scan if column == "pet" else scan.with_data(radius > stand_ins.RADIUS)


def replace_a_scan(study, random):
    subject, kind = random.choice(SUBJECTS), random.choice(stand_ins.KINDS)
    # The first subject stays in and usable, so that there is always a result.
    kind = "noisy" if (subject, kind) == (SUBJECTS[0], "T2") else kind
    study.give("image", subject, stand_ins.scan(random.randrange(3, 10**9), kind))
    study.edits = {key: own for key, own in study.edits.items() if key[0] != subject}


def add_a_column(study, random):
    column = random.choice(COLUMNS)
    for subject in random.sample(SUBJECTS, random.randint(1, 3)):
        study.give(column, subject, value_for(column, random.randrange(3, 100)))


def drop_a_column(study, random):
    if added := sorted(study.columns.keys() - {"image"}):
        del study.columns[random.choice(added)]


def edit_a_result(study, random):
    study.edit(random.choice(SUBJECTS), random.choice(sorted(EDITABLE)), random.randint(0, 1))


def delete_an_edit(study, random):
    if present := sorted(key for key in study.edits if key[0] not in study.excluded):
        subject, column = random.choice(present)
        (study.output / EDITABLE[column].format(subject)).unlink()
        del study.edits[subject, column]


def exclude_or_include(study, random):
    study.excluded ^= {random.choice(SUBJECTS[1:])}


def change_an_option(study, random):
    name = random.choice(sorted(OPTIONS))
    study.options[name] = OPTIONS[name][study.options[name] == OPTIONS[name][0]]


def interrupt_a_run_with_another_option(study, random):
    before = dict(study.options)
    change_an_option(study, random)
    study.run_until(random.randrange(70))
    study.options = random.choice([before, study.options])


CHANGES = (
    *(replace_a_scan, drop_a_column, delete_an_edit, change_an_option),
    *(add_a_column, edit_a_result, exclude_or_include) * 2,
    *(add_a_column, edit_a_result, interrupt_a_run_with_another_option),
)


@pytest.mark.parametrize("seed", range(int(os.environ.get("BRAINNORM_TEST_SEQUENCES", 3))))
def test_a_repeated_run_equals_a_fresh_one_after_any_changes(seed, tmp_path, monkeypatch):
    stand_ins.install(monkeypatch)
    study, random, history = Study(tmp_path), Random(seed), []
    study.run()
    for change in random.sample(CHANGES, len(CHANGES)):
        change(study, random)
        history.append(change.__name__)
        study.run()
        repeated, fresh = contents_of(study.output), study.fresh()
        assert "measures.csv" in fresh
        differing = [name for name in {*repeated, *fresh} if repeated.get(name) != fresh.get(name)]
        assert not differing, history
