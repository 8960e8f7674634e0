import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from brainnorm import Image, InputError, Runner, Subject, write_image
from brainnorm.batch.cost import Cost, Size, Step
from brainnorm.batch.room import OVERRULE
from brainnorm.batch.runner import expect

COST = Cost([Step("Work", 1, "work", Size(80, 10), cohort_disk=Size(fixed_mb=100))])


def head(voxel_mm):
    voxels = np.broadcast_to(np.uint8(1), [round(240 / voxel_mm)] * 3)
    return Image(voxels, np.diag([voxel_mm] * 3 + [1.0]))


@pytest.fixture
def told(tmp_path, monkeypatch):
    def told(scan, free_mb, finished=0, total_mb=1e6):
        usage = SimpleNamespace(free=free_mb * 1e6, total=total_mb * 1e6)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
        stages = []
        runner = Runner(
            progress=lambda stage, *_: stages.append(stage), checkpoints=tmp_path / "new"
        )
        for n in range(finished):
            runner.checkpoints.store("work", str(n), "", {})
        expect(runner, COST, [Subject(str(n), {"image": scan}) for n in range(100)])
        list(runner.map("Work", int, {"0": ()}))
        assert not stages[1].note
        return stages[0].note

    return told


def test_the_need_follows_the_scans_voxels(told, tmp_path):
    assert told(head(1), 50_000).endswith("about 9.1 GB of disk space. The disk has 50 GB free.")
    write_image(head(2), tmp_path / "coarse.nii.gz")
    assert "about 2.1 GB" in told(tmp_path / "coarse.nii.gz", 50_000)


def test_a_wrong_unit_or_a_missing_file_does_not_inflate_it(told, tmp_path):
    in_metres = Image(head(2).data, np.diag([0.002, 0.002, 0.002, 1]))
    assert "about 2.5 GB" in told(in_metres, 50_000)
    assert "about 9.1 GB" in told(tmp_path / "missing.nii", 50_000)


def test_too_little_room_is_refused_unless_most_is_done(told):
    with pytest.raises(InputError, match=r"about 9\.1 GB.*new has 2 GB free"):
        told(head(1), 2000)
    assert "about 1 GB of further disk space" in told(head(1), 2000, finished=90)
    assert told(head(1), 1, finished=100) == ""


def test_a_disk_that_does_not_say_or_a_user_who_insists_is_not_refused(told, monkeypatch):
    assert told(head(1), 0, total_mb=0) == "This run needs about 9.1 GB of disk space."
    monkeypatch.setenv(OVERRULE, "1")
    assert "has 2 GB free" in told(head(1), 2000)
