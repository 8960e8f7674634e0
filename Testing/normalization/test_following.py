"""What moves with the T1: series, maps and masks of a simulated head that lay in several poses."""

import json
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from zipfile import ZipFile

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import brainnorm
from brainnorm import Image, InputError, Subject, Timing
from brainnorm.normalization import Settings, normalize
from brainnorm.normalization.grids import output_grid
from brainnorm.normalization.targets import load_target
from brainnorm.space.grids import empty_grid, regrid
from brainnorm.space.image import map_points
from brainnorm.space.lattices import Kinship, kinship
from brainnorm.space.resample import resample
from brainnorm.space.series import weighted_mean
from brainnorm.space.transform import affine_of
from helpers.known_transforms import texture, turn
from helpers.small_runs import heads
from inputs.saving import reordered

pytestmark = pytest.mark.slow

# From the T1 to each other scan.
POSES = {
    "bold": affine_of(turn(4, -3, 5), [5, -6, 4]),
    "pet": affine_of(turn(-5, 2, 0), [-7, 3, 6]),
    "t2": affine_of(turn(3, 3, -4), [6, 7, -5]),
}
THALAMUS = 60


def centre_mm(image):
    return map_points(image.voxel_to_world, np.array(ndimage.center_of_mass(image.data)))


def scanned(scan, data, voxel_mm):
    t1 = heads()[0].values["image"]
    shape = np.array([200, 230, 170]) // voxel_mm
    first_mm = map_points(t1.voxel_to_world, np.array(t1.shape) / 2) - [100, 115, 70]
    grid = empty_grid(shape, affine_of(np.eye(3) * voxel_mm, first_mm).matrix)
    return resample(t1.with_data(np.float32(data)), grid, POSES[scan].inverse())


def columns():
    t1, labels = heads()[0].values["image"], heads()[0].values["labels"].data
    random = np.random.default_rng(0)
    inverted = (labels > 0) * (1.6 * t1.data.max() - t1.data)
    bold, t2 = scanned("bold", inverted, 3.1), scanned("t2", inverted, 2.3)
    z = ndimage.gaussian_filter(random.normal(size=bold.shape), 1.5)
    z = bold.with_data(z / z.std() * (bold.data > 0))
    uptake = scanned("pet", 40 * (labels > 1) + 60 * (labels >= 100), 3.3)
    smooth = ndimage.gaussian_filter(uptake.data, 1)
    frames = [
        smooth * n / 20 + random.normal(0, 900 if n < 5 else 10, smooth.shape) for n in range(10)
    ]
    drawn = scanned("t2", labels == THALAMUS, 2.3).data > 0.5
    (box,) = ndimage.find_objects(drawn.astype(int))
    cropped = regrid(t2, [part.start for part in box], drawn[box].shape).with_data(drawn[box])
    elsewhere = affine_of(turn(0, 0, 7) * 1.07, [1, 2, 3]).matrix
    return {
        "image": t1,
        "z": z,
        "bold": replace(bold, data=np.stack([bold.data] * 4, -1), timing=Timing(2.5)),
        "v1": bold.with_data(random.normal(size=(*bold.shape, 3))),
        "pet": uptake.with_data(np.stack(frames, -1)),
        "t2": t2,
        "drawn_mask": reordered(cropped.with_data(cropped.data.astype(np.uint8))),
        "named": Image(z.data, elsewhere @ z.voxel_to_world),
        "named_follows": "BOLD",
        "lost": Image(np.where(z.data > 2, z.data, 0), elsewhere @ z.voxel_to_world @ elsewhere),
        "stray_mask": Image(cropped.data, elsewhere @ cropped.voxel_to_world),
    }


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("following")
    result = normalize([Subject("s", columns())], transform="affine", voxel_size_mm=4)
    brainnorm.save(result, folder)
    return brainnorm.load(folder)


@pytest.mark.parametrize(
    ("column", "scan"),
    [*((scan, scan) for scan in POSES), ("z", "bold"), ("named", "bold"), ("drawn_mask", "t2")],
)
def test_each_file_gets_the_transform_of_the_scan_that_it_belongs_to(saved, column, scan):
    labels = heads()[0].values["labels"]
    points_mm = map_points(labels.voxel_to_world, np.argwhere(labels.data > 1)[::2000])
    written = sitk.ReadTransform(saved.folder / f"alignments/{column}/s.h5")
    found_mm = [written.TransformPoint(point) for point in points_mm * [-1, -1, 1]]
    errors_mm = np.linalg.norm(found_mm - POSES[scan](points_mm) * [-1, -1, 1], axis=1)
    assert errors_mm.mean() < 1.5
    assert {row["column"]: row["follows"] for row in saved.alignments}[column] == scan


def test_a_cropped_mask_lands_on_its_structure_and_a_series_keeps_its_time_step(saved):
    labels = heads()[0].values["labels"]
    to_target = brainnorm.read_transform(saved.folder / "inverses/s.h5")
    expected_mm = to_target(centre_mm(labels.with_data(labels.data == THALAMUS)))
    assert np.linalg.norm(centre_mm(saved.image("s", "moved/drawn_mask")) - expected_mm) < 1.5
    header = nibabel.load(saved.folder / "moved/bold/s.nii.gz").header
    assert (header.get_zooms()[3], header.get_xyzt_units()[1]) == (2.5, "sec")


def test_what_cannot_be_placed_or_turned_is_said(saved):
    (reason,) = saved.subjects["reason"]
    assert "`lost` was not moved" in reason and not (saved.folder / "moved/lost").exists()
    assert "`stray_mask` is not on the voxels" in reason
    assert "`v1` looks like a map of directions" in reason and reason.count("Its `") == 3


def test_a_lattice_is_known_after_cropping_reordering_and_rounding():
    scan = texture(axes=turn(10, 20, 30) * [1, 1, 3])
    for other, expected in [
        (reordered(scan), Kinship.GRID),
        (Image(scan.data, scan.voxel_to_world.round(4)), Kinship.GRID),
        (regrid(scan, [3, -4, 5], (6, 50, 7)), Kinship.LATTICE),
        (regrid(scan, [0.5] * 3, (15, 17, 14), 2), Kinship.BOX),
        (regrid(scan, [0.3, 0, 0], scan.shape), Kinship.NONE),
        (regrid(scan, [99, 0, 0], scan.shape), Kinship.NONE),
        (texture(axes=turn(10, 20, 31) * [1, 1, 3]), Kinship.NONE),
    ]:
        assert kinship(other, scan) == expected


def test_the_frames_of_a_series_count_by_their_noise():
    random = np.random.default_rng(0)
    frames = [random.normal(100, sd, (30, 30, 30)) for sd in (300, 2, 4)]
    mean = weighted_mean(Image(np.stack([*frames, np.zeros((30, 30, 30))], -1), np.eye(4)))
    assert mean.data.std() == pytest.approx((300**-2 + 2**-2 + 4**-2) ** -0.5, rel=0.02)


@pytest.mark.parametrize("space", ["MNI152NLin2009cAsym", "MNI152NLin6Asym"])
def test_res_2_is_the_grid_that_templateflow_describes(space):
    if (package := find_spec("templateflow")) is None:
        pytest.skip("needs templateflow")
    target = SimpleNamespace(space=space)
    with ZipFile(Path(package.origin).parent / "conf/templateflow-skel.zip") as stubs:
        theirs = json.loads(stubs.read(f"tpl-{target.space}/template_description.json"))["res"][
            "02"
        ]
    grid = output_grid(target, "res-2", None).as_image("")
    assert list(grid.shape) == theirs["shape"]
    expected = nibabel.affines.from_matvec(np.diag(theirs["zooms"]), theirs["origin"])
    np.testing.assert_array_equal(grid.voxel_to_world, expected)


def test_an_image_gives_its_grid_unless_it_lies_elsewhere():
    target, atlas = (
        load_target("mni"),
        empty_grid((50, 60, 50), affine_of(4 * np.eye(3), [-99, -130, -80]).matrix),
    )
    grid = output_grid(target, Settings(grid=atlas.to_nibabel()).grid, None)
    assert kinship(grid.as_image(""), atlas) == Kinship.GRID
    with pytest.raises(InputError, match="outside the target"):
        output_grid(target, Settings(grid=regrid(atlas, [90, 0, 0], atlas.shape)).grid, None)
    with pytest.raises(InputError, match="only one of the two"):
        Settings(grid="res-2", voxel_size_mm=2)
    with pytest.raises(InputError, match="no column bold to follow"):
        normalize(heads(), follows={"labels": "bold"})
