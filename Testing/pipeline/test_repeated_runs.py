"""After any sequence of ordinary changes, a repeated run equals a fresh one."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from helpers import stand_ins
from helpers.repeated_runs import EDITABLE, OPTIONS, SUBJECTS, Study, contents_of

subjects = st.sampled_from(SUBJECTS)
seeds = st.integers(3, 99)


def value_for(column, seed):
    scan = stand_ins.scan(seed)
    if column in ("age", "group", "status", "icv_ml"):
        return {"age": str(seed), "icv_ml": str(1400 + seed)}.get(column, "xy"[seed % 2])
    if column == "lesion_mask":
        return scan.with_data(np.roll(stand_ins.RADIUS < 2, seed % 4, axis=0))
    radius = {"icv_mask": 7.7, "labels": 6}.get(column, 6.7) + seed / 400
    return scan if column == "pet" else scan.with_data(radius > stand_ins.RADIUS)


COLUMNS = "age group status icv_ml pet mask brain_mask icv_mask lesion_mask labels".split()  # noqa: SIM905


class SecondPass(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        self.study = Study(Path(self.scratch.name))

    def teardown(self):
        self.scratch.cleanup()

    # One subject stays in and usable, so that there is always a result.
    @rule(subject=subjects, seed=seeds, kind=st.sampled_from(stand_ins.KINDS))
    def replace_a_scan(self, subject, seed, kind):
        study, scan = self.study, stand_ins.scan(seed, "noisy" if subject == "a" else kind)
        before = (study.folder / f"{subject}-image.nii").read_bytes()
        study.give("image", subject, scan)
        if (study.folder / f"{subject}-image.nii").read_bytes() != before:
            study.edits = {key: own for key, own in study.edits.items() if key[0] != subject}

    @rule(column=st.sampled_from(COLUMNS), chosen=st.sets(subjects, min_size=1), seed=seeds)
    def add_a_column(self, column, chosen, seed):
        for n, subject in enumerate(sorted(chosen)):
            self.study.give(column, subject, value_for(column, seed + n))

    @rule(which=st.integers(0, 9))
    def drop_a_column(self, which):
        if added := sorted(self.study.columns.keys() - {"image"}):
            del self.study.columns[added[which % len(added)]]

    @rule(subject=subjects, column=st.sampled_from(sorted(EDITABLE)), depth=st.integers(0, 1))
    def edit_a_result(self, subject, column, depth):
        self.study.edit(subject, column, depth)

    @rule(which=st.integers(0, 9))
    def delete_an_edit(self, which):
        study = self.study
        if present := sorted(key for key in study.edits if key[0] not in study.excluded):
            subject, column = present[which % len(present)]
            (study.output / EDITABLE[column].format(subject)).unlink()
            del study.edits[subject, column]

    @rule(subject=st.sampled_from(SUBJECTS[1:]))
    def exclude_or_include(self, subject):
        self.study.excluded ^= {subject}

    @rule(name=st.sampled_from(sorted(OPTIONS)))
    def change_an_option(self, name):
        self.study.options[name] = OPTIONS[name][self.study.options[name] == OPTIONS[name][0]]

    @rule(name=st.sampled_from(sorted(OPTIONS)), count=st.integers(0, 70), stays=st.booleans())
    def interrupt_a_run_with_another_option(self, name, count, stays):
        self.change_an_option(name)
        self.study.run_until(count)
        if not stays:
            self.change_an_option(name)

    @invariant()
    def a_repeated_run_equals_a_fresh_one(self):
        self.study.run()
        repeated, fresh = contents_of(self.study.output), self.study.fresh()
        assert "measures.csv" in fresh
        assert not [name for name in {*repeated, *fresh} if repeated.get(name) != fresh.get(name)]


@pytest.mark.slow
def test_a_repeated_run_equals_a_fresh_one_after_any_changes(monkeypatch):
    """For a longer search, set BRAINNORM_TEST_SEQUENCES."""
    stand_ins.install(monkeypatch)
    count = int(os.environ.get("BRAINNORM_TEST_SEQUENCES", 3))
    limits = settings(
        max_examples=count,
        stateful_step_count=12,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(SecondPass, settings=limits)
