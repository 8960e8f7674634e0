import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainnorm.io.images import read_image
from brainnorm.problems import BrainNormWarning, InputError
from brainnorm.registration import Settings, register
from brainnorm.space.grids import regrid
from brainnorm.space.image import Image, map_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine, Warp, affine_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]

RIGID = Settings("rigid")
COARSE_WARP = Settings("diffeomorphic", finest_mm=4)


@pytest.fixture(scope="module")
def head(data):
    """Its voxel axes run to the back, the top and the right."""
    return read_image(data / "ixi/t1/IXI013-HH-1212_T1.nii.gz")


@pytest.fixture(scope="module")
def brain(data):
    return read_image(data / "ixi/labels/IXI013-HH-1212_T1_DLMUSE.nii.gz").data > 0


@pytest.fixture(scope="module")
def points(head, brain):
    return map_points(head.voxel_to_world, np.argwhere(brain)[::100])


@pytest.fixture(scope="module")
def mni(data):
    return read_image(data / "templates/MNI152_T1_2mm.nii.gz")


@pytest.fixture(scope="module")
def to_mni(head, mni):
    return register(mni, head)


def motion(degrees=(10, -8, 6), stretch=None, shift_mm=(200, -150, 90)):
    rotation = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    return affine_of(rotation if stretch is None else rotation @ stretch, np.array(shift_mm))


def placed(image, transform):
    return Image(image.data, transform.matrix @ image.voxel_to_world)


def rms(a, b):
    return np.sqrt(((a - b) ** 2).sum(axis=1).mean())


@pytest.mark.parametrize("method", ["local", "evans"])
@pytest.mark.parametrize(
    ("kind", "stretch"),
    [
        ("rigid", np.eye(3)),
        ("similarity", 1.08 * np.eye(3)),
        ("scaled", np.diag([1.08, 0.95, 1.02])),
        ("affine", np.array([[1.08, 0.04, 0], [0, 0.95, -0.05], [0.02, 0, 1.02]])),
    ],
)
def test_a_known_transform_is_recovered(head, points, kind, stretch, method):
    truth = motion(stretch=stretch)
    result = register(head, placed(head, truth), Settings(kind, method))
    # Evans 1993 reports 0.2 mm; its blur of a stretched copy is not the stretched blur.
    assert rms(result.fixed_to_moving(points), truth(points)) < {"local": 0.1, "evans": 0.2}[method]
    assert rms(result.moving_to_fixed(truth(points)), points) < 0.2
    assert np.allclose(result.jacobian_determinant().data, np.linalg.det(stretch), rtol=0.01)


@pytest.mark.parametrize("stripped", [False, True])
def test_each_linear_kind_has_only_its_own_freedoms(head, brain, mni, stripped):
    moving = head.with_data(head.data * brain) if stripped else head

    def metric(kind):
        linear = register(mni, moving, Settings(kind)).linear.matrix[:3, :3]
        return linear.T @ linear

    rigid, similar, scaled = map(metric, ("rigid", "similarity", "scaled"))
    assert np.allclose(rigid, np.eye(3))
    assert np.allclose(similar, similar[0, 0] * np.eye(3))
    assert np.allclose(scaled, np.diag(scaled.diagonal()))


@pytest.mark.parametrize("degrees", [(60, 0, 0), (0, -60, 0), (0, 0, 60), (0, 170, 0)])
def test_a_turned_head_has_the_same_size(head, mni, to_mni, degrees):
    result = register(mni, placed(head, motion(degrees)))
    assert np.linalg.det(result.linear.matrix) == pytest.approx(
        np.linalg.det(to_mni.linear.matrix), rel=0.005
    )


def test_voxel_order_does_not_change_the_result(head, mni, to_mni):
    to_old = np.array([[0, -1, 0, 119], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]])
    reordered = Image(head.data[::-1].transpose(2, 0, 1), head.voxel_to_world @ to_old)
    assert np.allclose(register(mni, reordered).linear.matrix, to_mni.linear.matrix, atol=1e-3)


def degraded(name, head, brain):
    data, white = head.data, np.percentile(head.data[brain], 80)
    if name == "bias":
        return head.with_data(data * np.exp(np.linspace(-0.6, 0.6, 120))[:, None])
    if name == "stripped":
        return head.with_data(data * brain)
    if name == "z-scored":
        return head.with_data((data - data[brain].mean()) / data[brain].std() * brain)
    if name == "noisy air":
        noise = np.random.default_rng(0).uniform(0, 1.3 * white, data.shape)
        air = (data < 0.12 * white) & ~brain
        return head.with_data(np.where(air, noise, np.minimum(data, 1.3 * white)))
    if name == "thick slices":
        grid = regrid(head, np.array([0, 1, 0]), (120, 40, 90), np.array([1, 3, 1]))
        return grid.with_data(data.reshape(120, 40, 3, 90).mean(axis=2))
    if name == "slab":
        return regrid(head, np.array([0, 65, 0]), (120, 25, 90)).with_data(data[:, 65:90])
    if name == "long neck":
        longer = np.pad(data, ((0, 0), (50, 0), (0, 0)), mode="edge")
        return regrid(head, np.array([0, -50, 0]), longer.shape).with_data(longer)
    return head.with_data(np.where(np.arange(90) < 35, np.nan, data))


@pytest.mark.parametrize("is_fixed", [False, True])
@pytest.mark.parametrize(
    "name",
    ["bias", "stripped", "z-scored", "noisy air", "thick slices", "slab", "long neck", "NaN"],
)
def test_a_degraded_copy_is_aligned_within_half_a_voxel(head, brain, points, name, is_fixed):
    copy = placed(degraded(name, head, brain), truth := motion())
    found = register(copy, head).moving_to_fixed if is_fixed else register(head, copy).linear
    assert rms(found(points), truth(points)) < 1


def test_t1_and_t2_of_two_visits_close_a_loop(data):
    names = ("study1_T1W", "study1_T2W", "study2_T1W")
    a, b, c = (read_image(data / f"t1-t2/patient01/{name}.nii.gz") for name in names)
    centre = map_points(a.voxel_to_world, np.array(a.shape) / 2)
    points = centre + np.random.default_rng(0).uniform(-45, 45, (100, 3))
    by_t2 = register(b, c, RIGID).linear(register(a, b, RIGID).linear(points))
    assert rms(by_t2, register(a, c, RIGID).linear(points)) < 1


@pytest.mark.parametrize("side", ["fixed_mask", "moving_mask"])
def test_a_mask_chooses_which_part_is_followed(head, brain, points, side):
    moving = head.data.copy()
    moving[..., :40] = np.roll(head.data, 2, axis=0)[..., :40]
    mask = head.with_data(brain & (np.arange(90) < 35))
    result = register(head, head.with_data(moving), RIGID, **{side: mask})
    assert rms(result.linear(points), points + 2 * head.voxel_to_world[:3, 0]) < 0.3


@pytest.mark.parametrize("side", ["fixed", "moving"])
def test_a_masked_lesion_does_not_pull_the_tissue_round_it(head, brain, side):
    offsets = np.moveaxis(np.indices(head.shape), 0, -1) - np.argwhere(brain).mean(axis=0)
    from_lesion_mm = 2 * np.linalg.norm(offsets - (0, 8, 14), axis=-1)
    healthy = from_lesion_mm > 22
    given = {"fixed": head, "moving": head, side: head.with_data(head.data * (0.2 + 0.8 * healthy))}
    result = register(**given, settings=COARSE_WARP, **{f"{side}_mask": head.with_data(healthy)})
    beside = map_points(head.voxel_to_world, np.argwhere(brain & healthy & (from_lesion_mm < 32)))
    assert rms(result.fixed_to_moving(beside), beside) < 1


@pytest.mark.parametrize("kind", ["smooth", "diffeomorphic"])
def test_a_known_warp_is_recovered_and_undone(head, points, kind):
    i, j, k = np.indices(head.shape) * 2 * np.pi / 80
    truth = Warp(head.with_data(3 * np.stack([np.sin(j), np.sin(k), np.sin(i)], axis=-1)))
    result = register(resample(head, head, truth, "cubic"), head, Settings(kind))
    landed = result.fixed_to_moving(points)
    assert rms(landed, truth(points)) < 0.7
    assert np.linalg.norm(result.moving_to_fixed(landed) - points, axis=1).mean() < 0.1


def test_a_warp_between_people_neither_folds_nor_depends_on_threads(head, mni):
    one, three = (register(mni, head, COARSE_WARP, threads=count) for count in (1, 3))
    assert np.array_equal(one.linear.matrix, three.linear.matrix)
    assert np.array_equal(one.warp.displacement_mm.data, three.warp.displacement_mm.data)
    assert one.jacobian_determinant().data.min() > 0


def test_a_warp_continues_from_an_earlier_one(head, mni):
    settings = Settings("diffeomorphic", coarsest_mm=2)
    coarse = register(mni, head, COARSE_WARP)
    continued = register(mni, head, settings, initial=coarse.fixed_to_moving)
    whole = register(mni, head, Settings("diffeomorphic"))
    points = np.random.default_rng(0).uniform(-45, 45, (500, 3))
    assert np.array_equal(continued.linear.matrix, coarse.linear.matrix)
    assert rms(continued.fixed_to_moving(points), whole.fixed_to_moving(points)) < 0.5


def test_a_wrong_pose_is_flagged_and_the_right_one_is_not(head, mni, to_mni):
    backwards = Affine(to_mni.linear.matrix @ motion((0, 0, 180), shift_mm=(0, -36, 0)).matrix)
    with pytest.warns(BrainNormWarning):
        result = register(mni, head, initial=backwards)
    assert result.flagged
    assert not to_mni.flagged


def test_an_image_of_no_brain_is_flagged(head, mni):
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).random(head.shape), 4)
    with pytest.warns(BrainNormWarning):
        assert register(mni, head.with_data(blobs)).flagged


def test_scans_that_do_not_overlap_are_flagged(head, mni):
    with pytest.warns(BrainNormWarning):
        result = register(mni, head, COARSE_WARP, initial=motion(shift_mm=(900, 0, 0)))
    assert "share only 0%" in result.warnings[0]


def test_unusable_inputs_are_refused(head):
    with pytest.raises(InputError, match="moving image is blank"):
        register(head, head.with_data(np.ones(head.shape)))
    with pytest.raises(InputError, match="fixed image must be one 3D volume"):
        register(head.with_data(head.data[:1]), head)
    with pytest.raises(InputError, match="fixed mask"):
        register(head, head, fixed_mask=head.with_data(np.zeros(head.shape)))
    with pytest.raises(InputError, match="fixed mask covers none"):
        register(head, head, fixed_mask=placed(head, motion(shift_mm=(900, 0, 0))))
    with pytest.raises(InputError, match="cannot be inverted"):
        register(head, head, initial=Affine(np.zeros((4, 4))))
    with pytest.raises(InputError, match="no transform"):
        Settings("elastic")
