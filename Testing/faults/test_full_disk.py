import signal
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import brainnorm
from brainnorm import Image, Mesh, Points, Runner, Segmentation
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.io.cortex import write_sphere
from brainnorm.io.labels import write_segmentation
from brainnorm.space.transform import Warp

resource = pytest.importorskip("resource", reason="needs a limit on the size of files")

RANDOM = np.random.default_rng(0)
IMAGE = Image(RANDOM.integers(0, 9, (24, 24, 24), np.uint8), np.eye(4))
MESH = Mesh(RANDOM.normal(size=(300, 3)), np.arange(300).reshape(-1, 3))
POINTS = Points(tuple(map(str, range(300))), MESH.vertices_mm)
WARP = Warp(IMAGE.with_data(RANDOM.normal(size=(24, 24, 24, 3)).astype(np.float32)))
WRITERS = {
    **dict.fromkeys(
        ("a.nii", "a.nii.gz", "a.mgz", "a.nrrd", "a.mha"), partial(brainnorm.write_image, IMAGE)
    ),
    **dict.fromkeys(
        ("a.vtk", "a.vtp", "a.stl", "a.ply", "a.obj", "a.gii", "lh.pial"),
        partial(brainnorm.write_mesh, MESH),
    ),
    **dict.fromkeys(("a.csv", "a.fcsv", "a.mrk.json"), partial(brainnorm.write_points, POINTS)),
    "a.seg.nrrd": partial(write_segmentation, Segmentation((IMAGE,), {1: "one"})),
    "a.h5": partial(brainnorm.write_transform, WARP),
    "lh.sphere.reg": partial(write_sphere, MESH),
    "a.npz": lambda path: Checkpoints(path.parent).store("", "a", "key", {"a": IMAGE.data}),
}


@contextmanager
def room_for(count):
    """Python ignores the signal that goes with the limit, so a write simply fails."""
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (count, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", WRITERS)
def test_a_write_that_is_cut_short_stops_the_run_and_leaves_the_old_file(name, tmp_path):
    write, path = WRITERS[name], tmp_path / name
    write(path)
    whole = path.read_bytes()
    for room in (0, len(whole) // 2, len(whole) - 40):
        with pytest.raises(OSError), room_for(room):
            list(Runner().map("Saving", write, {"subject": (path,)}))
        assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {name: whole}
