"""The tuned loops, each beside a plain twin."""

import numpy as np
import pytest
from scipy import ndimage, sparse

from brainnorm.head.structures import network, voting
from brainnorm.head.structures.atlas import ATLAS_FILE, linear_weights, load_atlas
from brainnorm.head.structures.contrast import measure_contrast, places_in
from brainnorm.head.structures.voting import Reading, vote
from brainnorm.space.volumes.grid import Grid


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_shipped_files_are_plain_arrays_under_10_mb():
    assert network.NETWORK_FILE.stat().st_size + ATLAS_FILE.stat().st_size < 10e6
    with np.load(network.NETWORK_FILE, allow_pickle=False) as stored:
        assert all(a.dtype == np.float32 and np.isfinite(a).all() for a in stored.values())


def test_a_convolution_is_scipys(rng):
    volume = rng.standard_normal((3, 9, 14, 11), np.float32)
    kernel, bias = rng.standard_normal((2, 3, 3, 3, 3), np.float32), np.float32([1, -2])
    expected = [
        offset
        + sum(ndimage.correlate(*two, mode="constant") for two in zip(volume, k, strict=True))
        for k, offset in zip(kernel, bias, strict=True)
    ]
    assert network.convolve(volume, kernel, bias) == pytest.approx(np.array(expected), abs=1e-4)


def test_numpy_gives_what_torch_trained(rng):
    torch = pytest.importorskip("torch", reason="needs the extra `training`")
    from training.structures.model import Model

    shape, weights = (12, 16, 20), network.load_weights()
    chances, side = load_atlas().at(np.indices(shape).reshape(3, -1) + 30.3)
    scan, chosen = rng.uniform(0.3, 1.1, shape).astype(np.float32), np.arange(0, len(side), 3)
    model = Model(chances.shape[1])
    model.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    scores = model(scan[None], chances, side, chosen).detach()
    classes, right = network.classify(scan, chances, side, chosen, weights)
    expected = scores[:, :-1].softmax(1).numpy()
    expected[expected < network.LEAST_CHANCE * expected.max(1, keepdims=True)] = 0
    assert np.abs(classes.toarray() - expected / expected.sum(1, keepdims=True)).max() < 0.011
    assert right == pytest.approx(scores[:, -1].sigmoid().numpy(), abs=1e-4)


def test_the_interpolating_matrix_is_scipys(rng):
    volume, voxels = rng.random((5, 6, 7)), rng.uniform(-1, 7, (3, 200))
    expected = ndimage.map_coordinates(volume, voxels, order=1, mode="nearest")
    found = linear_weights(volume.shape, voxels) @ volume.ravel()
    assert found == pytest.approx(expected, abs=1e-5)


def reading(levels, chances, first_mm=0.0):
    lattice = Grid(levels.shape, np.eye(4)).box(np.full(3, first_mm), levels.shape, 2)
    rows = sparse.csr_array(chances.reshape(levels.size, -1).astype(np.float32))
    return Reading(lattice, levels.ravel().astype(np.float32), rows)


def test_votes_are_those_of_a_plain_loop(rng):
    def plain(point_mm, level):
        total = 0
        for each in readings:
            shape = np.array(each.lattice.shape)
            at = (point_mm - each.lattice.voxel_to_world[:3, 3]) / 2
            trust = np.clip(np.minimum(at, shape - 1 - at).min() / 3, 0, 1)
            for corner in np.ndindex(2, 2, 2) if trust else ():
                node = np.floor(at).astype(int) + corner
                row = np.ravel_multi_index(node, shape)
                apart = (each.levels[row] - level) / voting.ALIKE_SD
                weight = trust * np.prod(1 - np.abs(at - node)) * (np.exp(-(apart**2) / 2) + 0.01)
                total += weight * dense[each][row]
        return total.argmax()

    chances = [rng.dirichlet([0.3] * 5, (n, n, n)) for n in (10, 5)]
    chances[0][:3] = 0, 0, 0, 1, 0
    readings = [
        reading(rng.random(c.shape[:3]), c, mm) for c, mm in zip(chances, (0, 7), strict=True)
    ]
    dense = {each: each.chances.toarray() for each in readings}
    points_mm, levels = rng.uniform(0.1, 17.9, (3, 400)), rng.random(400)
    expected = [plain(*pair) for pair in zip(points_mm.T, levels, strict=True)]
    assert vote(readings, points_mm, levels).tolist() == expected


@pytest.mark.parametrize("edge_mm", [8.3, 9.7])
def test_a_border_between_two_nodes_follows_the_scans_edge(edge_mm):
    white = 2 * np.indices((10, 10, 10))[0] > edge_mm
    nodes = reading(np.where(white, 1, 0.7), np.stack([~white, white], axis=-1))
    x_mm = np.arange(6, 12, 0.5)
    points_mm = np.array([x_mm, 0 * x_mm + 9, 0 * x_mm + 9])
    found = vote([nodes], points_mm, np.where(x_mm > edge_mm, 1, 0.7))
    assert found.tolist() == (x_mm > edge_mm).tolist()


@pytest.mark.parametrize("cortex", [0.55, 0.8])
def test_any_shading_and_contrast_come_to_one_scale(cortex):
    atlas = load_atlas()
    voxels = np.indices(atlas.side.shape)[:, ::3, ::3, ::3].reshape(3, -1).astype(np.float32)
    chances, _ = atlas.at(voxels)
    labels = atlas.numbers[chances.toarray().argmax(axis=1), 0]
    kind = np.select([labels >= 100, labels > 1], [1, 2])
    x, y, z = places = places_in(atlas.side.shape, voxels)
    values = 400 * np.array([0, cortex, 1])[kind] * np.exp(0.3 * x - 0.2 * y * y + 0.2 * x * z)
    contrast = measure_contrast(values, places, chances, atlas)
    assert contrast.cortex == pytest.approx(cortex, abs=0.005)
    assert np.abs(contrast.level(values, places) - np.array([0, 0.7, 1])[kind]).max() < 0.03
