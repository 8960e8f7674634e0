import pickle
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

from brainnorm import Image, InputError, Runner, write_image
from brainnorm.batch import build
from brainnorm.batch.sharing import Packer, unpack, unpack_shared
from brainnorm.batch.workers import DaskWorkers
from helpers.runner_tasks import Counted, look_at
from inputs.commands import run

TEMPLATE = np.arange(1_500_000.0)  # 12 MB


@dataclass
class Plan:
    subject: int
    template: object


def test_what_tasks_hold_in_common_is_packed_once_at_any_depth():
    tasks = [(Plan(n, {"mean": TEMPLATE}), np.full(20_000, n)) for n in range(3)]
    packer = Packer(tasks[0], tasks[-1])
    assert len(packer.shared) == pytest.approx(TEMPLATE.nbytes, rel=0.001)
    for n, task in enumerate(tasks):
        packed = packer.pack(task)
        assert len(packed) < 161_000
        plan, own = unpack(packed, unpack_shared(packer.shared))
        assert plan.subject == n and (own == n).all() and own.flags.writeable
        np.testing.assert_array_equal(plan.template["mean"], TEMPLATE)


def test_a_task_that_has_its_own_template_keeps_it():
    packer = Packer((0, TEMPLATE), (2, TEMPLATE))
    _, own = unpack(packer.pack((1, -TEMPLATE)), unpack_shared(packer.shared))
    np.testing.assert_array_equal(own, -TEMPLATE)


def test_tasks_with_little_in_common_are_plain_pickles():
    small = np.eye(4)
    packer = Packer((0, small), (1, small))
    assert not packer.shared and pickle.loads(packer.pack((1, small)))[1].shape == (4, 4)


def test_each_local_worker_gets_it_once_a_stage_and_again_after_it_dies(tmp_path):
    with Runner(2) as runner:
        for scale in (1, 2):
            shared = Counted(TEMPLATE * scale, tmp_path / f"arrivals-{scale}")
            work = {str(n): (shared, n, tmp_path / "died" if n == 5 else None) for n in range(12)}
            assert [o.value for o in runner.map("", look_at, work)] == [
                scale * n for n in range(12)
            ]
            arrivals = shared.log.read_text().split()
            assert len(arrivals) == len(set(arrivals)) <= 3


def test_a_local_worker_with_other_code_is_refused(monkeypatch):
    monkeypatch.setattr(build, "stamp", lambda: "older code")
    with Runner(2) as runner, pytest.raises(InputError, match=r"older code.*Start it again"):
        list(runner.map("", abs, {"a": (1,), "b": (2,)}))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    here = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    folder = tmp_path_factory.mktemp("dask")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, local_directory=folder, **here
    ) as cluster:
        yield cluster


def test_dask_is_sent_it_once_without_a_warning_and_keeps_it_when_workers_go(cluster, monkeypatch):
    import distributed

    sent, submit = [], distributed.Client.submit

    def counting(client, function, *arguments, **options):
        flat = (part for a in arguments for part in (a if isinstance(a, list) else [a]))
        sent.extend(len(part) for part in flat if isinstance(part, bytes))
        return submit(client, function, *arguments, **options)

    def replace_workers(stage, done, total):
        if done == 1:
            for count in (0, 2):
                cluster.scale(count)
                cluster.sync(cluster._correct_state)

    monkeypatch.setattr(distributed.Client, "submit", counting)
    work = {str(n): (TEMPLATE, n) for n in range(12)}
    with (
        warnings.catch_warnings(),
        Runner(scheduler=cluster.scheduler_address, progress=replace_workers) as runner,
    ):
        warnings.filterwarnings("error", "Sending large graph")
        assert [o.value for o in runner.map("", lambda a, n: a[n], work)] == list(range(12))
        assert sum(sent) == pytest.approx(TEMPLATE.nbytes, rel=0.01)
        (alone,) = runner.map("", np.sum, {"a": (TEMPLATE,)})
    assert alone.value == 1_499_999 * 750_000


def test_a_dask_worker_with_other_code_is_refused(cluster, monkeypatch):
    stamps = iter(["this code"])
    monkeypatch.setattr(build, "stamp", lambda: next(stamps, "older code"))
    with (
        Runner(scheduler=cluster.scheduler_address) as runner,
        pytest.raises(InputError, match="A worker has older code, but this program has this code"),
    ):
        list(runner.map("", abs, {"a": (1,)}))


def test_a_scheduler_that_is_slow_to_say_goodbye_fails_no_run(cluster, monkeypatch):
    import distributed

    close = distributed.Client.close

    def slow(client):
        monkeypatch.undo()
        close(client)
        raise TimeoutError

    with Runner(scheduler=cluster.scheduler_address) as runner:
        assert [o.value for o in runner.map("", abs, {"a": (-1,)})] == [1]
        monkeypatch.setattr(distributed.Client, "close", slow)


def test_a_lost_scheduler_is_told_plainly_and_the_same_command_resumes(
    tmp_path, monkeypatch, caplog
):
    distributed = pytest.importorskip("distributed")
    here = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    for n in range(8):
        box = np.zeros((20, 20, 20), np.uint8)
        box[3 : 9 + n, 3:14, 3:17] = 1
        write_image(Image(box, np.eye(4)), tmp_path / f"labels/{n}.nii")
    words = "agsn", tmp_path / "labels", "-o", tmp_path / "out"
    result = DaskWorkers.result
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, local_directory=tmp_path, **here
    ) as cluster:

        def the_last(workers, future):
            value = result(workers, future)
            cluster.close()
            return value

        monkeypatch.setattr(DaskWorkers, "result", the_last)
        address = cluster.scheduler_address
        done = run(*words, "--scheduler", address)
    assert done.code == 1 and f"Error: The Dask scheduler at {address} was lost" in done.said
    assert not [r for r in caplog.records if r.name == "distributed.client" and r.exc_info]
    assert "Used 8 of 8" in run(*words, "--jobs 1").said
