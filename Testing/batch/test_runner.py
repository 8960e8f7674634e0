import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from brainnorm import InputError, Runner
from brainnorm.batch.ledger import Ledger, NoSurvivors
from helpers.runner_tasks import behave, die_while_answering


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_subject_failing_lets_the_rest_finish_in_order(jobs):
    work = {"a": ("slow", 1), "b": ("refuse",), "c": ("warn", 3), "d": ("crash",), "e": ("", 5)}
    ledger, steps = Ledger(list(work)), []
    with Runner(jobs, progress=lambda *step: steps.append(step)) as runner:
        values = list(ledger.successes(runner.map("Stage", behave, work)))
    assert values == [("a", 1), ("c", 3), ("e", 5)]
    assert ledger.table()["status"] == ["ok", "failed", "warning", "failed", "ok"]
    assert ledger.table()["reason"][1:4] == [
        "bad file",
        "look at this",
        "Unexpected KeyError: 'oops'",
    ]
    assert steps == [("Stage", done, 5) for done in range(6)]


def test_a_killed_worker_is_replaced_and_only_the_subject_that_kills_it_fails(tmp_path):
    work = {"a": ("die once", tmp_path / "died"), "b": ("die",), "c": ("slow", 3), "d": ("", 4)}
    with Runner(2) as runner:
        outcomes = list(runner.map("Stage", behave, work))
    assert [outcome.value for outcome in outcomes] == [tmp_path / "died", None, 3, 4]
    assert "kept dying" in outcomes[1].failure


def test_a_long_sum_is_rounded_alike_here_and_in_a_worker():
    pytest.importorskip("threadpoolctl")
    values = np.random.default_rng(0).normal(size=(4, 2, 200_000))
    work = {str(n): tuple(pair) for n, pair in enumerate(values)}
    with Runner(2) as workers:
        here, there = ([o.value for o in r.map("", np.dot, work)] for r in (Runner(), workers))
    assert here == there


def test_a_full_disk_stops_the_run_instead_of_failing_subjects():
    with pytest.raises(OSError, match="No space"):
        list(Runner().map("Stage", behave, {"a": ("full",)}))


def test_a_script_needs_no_main_guard_and_its_workers_end_when_it_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, time, brainnorm\n"
        "runner = brainnorm.Runner(2)\n"
        "work = dict.fromkeys('abcd', ())\n"
        "print(*{o.value for o in runner.map('', os.getpid, work)}, flush=True)\n"
        "list(runner.map('', time.sleep, dict.fromkeys('ab', (3600,))))\n"
    )
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"], stdout=subprocess.PIPE
    ) as script:
        workers = script.stdout.readline().split()
        script.kill()
        # The workers share this pipe, so it ends when the last of them does.
        script.communicate(timeout=600)
    assert workers


def test_a_cohort_with_no_usable_subject_is_refused_with_the_reasons():
    failures = dict.fromkeys("abcdefghijkl", "bad file")
    ledger = Ledger(list(failures))
    for subject, reason in failures.items():
        ledger.require_survivors()
        ledger.fail(subject, reason)
    with pytest.raises(InputError, match=r"(?s)a: bad file.*and 2 more") as raised:
        ledger.require_survivors()
    from_a_worker = pickle.loads(pickle.dumps(raised.value))
    assert isinstance(from_a_worker, NoSurvivors) and from_a_worker.failures == failures


@pytest.mark.skipif(os.name != "posix", reason="Windows' pipes carry only whole messages")
def test_a_worker_that_dies_halfway_through_its_answer_does_not_hang_the_run():
    with Runner(2) as runner:
        outcomes = list(runner.map("", die_while_answering, {"a": (), "b": ()}))
    assert ["kept dying" in outcome.failure for outcome in outcomes] == [True, True]
