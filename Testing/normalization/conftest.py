import numpy as np
import pytest

from brainnorm import Image, Mesh, Points, Subject, write_mesh, write_points
from brainnorm.cli import main
from brainnorm.cli.demo_cohorts import write_subjects
from brainnorm.io.tables import Table, write_table
from brainnorm.space.image import map_points
from brainnorm.space.transform import affine_of
from helpers.known_transforms import turn
from helpers.small_runs import heads

LEFT_THALAMUS, RIGHT_PUTAMEN = 60, 57


def _centre_mm(labels, label):
    return map_points(labels.voxel_to_world, np.argwhere(labels.data == label).mean(axis=0))


@pytest.fixture(scope="session")
def command():
    return [
        *("normalize", "cohort.csv", "-o", "out", "--voxel-size", "3"),
        *("--tissues", "--smooth", "8", "--already-aligned", "spot", "--jobs", "1"),
    ]


@pytest.fixture(scope="session")
def folder(tmp_path_factory, command):
    """Two simulated heads, normalized into `out`. Only the first has more than a T1 and labels."""
    folder = tmp_path_factory.mktemp("normalize")
    first, second = heads()[:2]
    t1, labels = first.values["image"], first.values["labels"]
    places_mm = np.array([_centre_mm(labels, label) for label in (LEFT_THALAMUS, RIGHT_PUTAMEN)])
    voxels_mm = map_points(t1.voxel_to_world, np.moveaxis(np.indices(t1.shape), 0, -1))
    spot = np.exp(-((voxels_mm - places_mm[0]) ** 2).sum(axis=3) / 30).astype(np.float32)
    # The same head with its contrast reversed, in another pose. Its mask was drawn there.
    pose = affine_of(turn(6, -4, 8), [12, -20, 9]).matrix @ t1.voxel_to_world
    t2 = np.where(labels.data > 0, 1500.0 - t1.data, t1.data).astype(np.float32)
    more = {
        "t2": Image(t2, pose),
        "thalamus_mask": Image((labels.data == LEFT_THALAMUS).astype(np.uint8), pose),
        "spot": t1.with_data(spot),
        "sites": "sites.csv",
        "mesh": "mesh.vtk",
    }
    sites_mm = np.vstack([places_mm, [np.nan] * 3])
    sites = Points(("deep", "lateral", "unplaced"), sites_mm, {"trials": ("007", "8", "9")})
    write_points(sites, folder / "sites.csv")
    corners_mm = np.vstack([places_mm, [0, 0, 0]])
    write_mesh(Mesh(corners_mm, np.array([[0, 1, 2]])), folder / "mesh.vtk")

    files = {column: value for column, value in more.items() if isinstance(value, str)}
    images = {column: value for column, value in more.items() if column not in files}
    table = write_subjects([Subject(first.id, {**first.values, **images}), second], folder.joinpath)
    rows = [{**row, **(files if row["subject"] == first.id else {})} for row in table]
    columns = (*table.columns, *files)
    write_table(
        Table(columns, [{c: r.get(c) for c in columns} for r in rows]), folder / "cohort.csv"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(command) == 0
    return folder
