"""Patches to learn from: heads as the old, children and other scanners would give them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial.transform import Rotation

from brainnorm import Image, Subject
from brainnorm.head.structures.atlas import Atlas
from brainnorm.head.structures.contrast import levelled, measure_contrast, places_in
from brainnorm.registration import Registration
from brainnorm.space.image import Array, map_points
from brainnorm.space.interpolation import Voxels
from training.structures.atlas import lookups
from training.structures.atrophy import Loss, flow_into

HIPPOCAMPI, AMYGDALAE, HORNS, VENTRICLES = (47, 48), (31, 32), (49, 50), (51, 52, 4)
NUCLEI = ((36, 37), (55, 56), (57, 58), (59, 60))
DEEP = (*HIPPOCAMPI, *AMYGDALAE, *HORNS, *VENTRICLES, *np.ravel(NUCLEI), 23, 30)
ALL_VENTRICLES, OUTER_FLUID = (*HORNS, *VENTRICLES, 11), (0, 1, 46)
WHITE = range(81, 89)
NOT_GREY = (1, 11, 35, 46, *HORNS, *VENTRICLES, *range(81, 96))
MARGIN_VOXELS = 6
MOST_ADDED_VOXELS = 15_000
"""To the ventricles: 120 ml."""


@dataclass(frozen=True, eq=False)
class Head:
    """Arrays on the scan's 2 mm grid, cropped, with axes that run right, forward and up."""

    fine: Array
    """The scan at 1 mm, without shading and with white matter at 1."""
    cortex: float
    fluid: float
    labels: Array
    fine_labels: Array
    """At 1 mm."""
    ventricles: Array
    near_grey: Array
    """From 0 to 1. Where it is 0, a middling brightness is a mixture of white matter and fluid."""
    in_atlas: Mapping[str, Array]
    """Where the warp puts each voxel, after each kind of skull stripping."""
    depth: Array
    """Voxels outside the brain's surface; negative within."""
    horn: Array
    """Where a temporal horn opens as the hippocampus shrinks."""
    ventricle_flow: Array
    temporal_flow: Array
    deep_voxels: Array
    brain_voxels: Array


@dataclass(frozen=True, eq=False)
class Example:
    """Every array but `scan` has a row for each voxel."""

    scan: Array
    chances: sparse.csr_array
    side: Array
    true_class: Array
    true_side: Array


def prepare(subject: Subject, warps: Mapping[str, Registration], atlas: Atlas) -> Head:
    scan, labels = _upright(subject.image("image")), _upright(subject.image("labels")).data
    used = np.argwhere(labels > 1)
    first = np.maximum(used.min(axis=0) - MARGIN_VOXELS, 0)
    box = tuple(map(slice, first, used.max(axis=0) + MARGIN_VOXELS + 1))
    values, labels = scan.data[box].astype(np.float32), labels[box].astype(np.uint8)
    voxels = np.indices(labels.shape, np.float32).reshape(3, -1)
    points_mm = map_points(scan.voxel_to_world, voxels.T + first)
    in_atlas = {
        name: map_points(atlas.side.world_to_voxel, warp.moving_to_fixed(points_mm))
        for name, warp in warps.items()
    }
    places, some = places_in(labels.shape, voxels), slice(None, None, 11)
    chances, _ = atlas.at(in_atlas["none"][some].T)
    contrast = measure_contrast(values.ravel()[some], places[:, some], chances, atlas)
    values = contrast.ratios(values.ravel(), places).reshape(labels.shape)

    def of(*numbers: int) -> Array:
        return np.isin(labels, numbers)

    brain = ndimage.binary_fill_holes(ndimage.binary_closing(labels > 1, iterations=2))
    depth = ndimage.distance_transform_edt(~brain) - 0.5
    depth[brain] = -0.5 - ndimage.binary_erosion(brain)[brain]
    horn = of(*HORNS) * labels
    for hippocampus, number, outwards in zip(HIPPOCAMPI, HORNS, (1, -1), strict=True):
        shifts = ((outwards, 0, 0), (outwards, 0, 1), (0, 1, 1))
        beside = sum(np.roll(labels == hippocampus, shift, (0, 1, 2)) for shift in shifts)
        horn[(beside > 0) & of(87, 88, *AMYGDALAE)] = number
    cistern = ndimage.binary_dilation(of(*HIPPOCAMPI, 116, 117), iterations=2) & (labels <= 1)
    temporal = 1.4 * (horn > 0) + 0.8 * cistern - 0.25 * of(*HIPPOCAMPI) - 0.15 * of(*AMYGDALAE)
    sulci = brain & (labels == 1)
    deep = [np.argwhere(of(*numbers)) for numbers in (HIPPOCAMPI, DEEP)]
    return Head(
        _doubled(values).astype(np.float16),
        contrast.cortex,
        float(np.percentile(values[of(*VENTRICLES)], 25)),
        labels,
        _doubled_labels(labels),
        of(*VENTRICLES),
        (4 * ndimage.gaussian_filter(~of(*NOT_GREY) * 1.0, 0.8)).clip(0, 1).astype(np.float32),
        {name: at.reshape(*labels.shape, 3).astype(np.float32) for name, at in in_atlas.items()},
        ndimage.gaussian_filter(depth, 0.7).astype(np.float32),
        horn,
        flow_into(of(*VENTRICLES), 14),
        flow_into(temporal, 5) + flow_into(0.6 * sulci, 2.5),
        np.concatenate([each[:: len(each) // 300] for each in deep]),
        np.argwhere(labels > 1)[::37],
    )


def _upright(image: Image) -> Image:
    order = np.abs(image.voxel_to_world[:3, :3]).argmax(axis=1)
    data, matrix = image.data.transpose(order), image.voxel_to_world[:, [*order, 3]]
    for axis in np.flatnonzero(np.diag(matrix)[:3] < 0):
        data = np.flip(data, axis)
        matrix[:, 3] += matrix[:, axis] * (data.shape[axis] - 1)
        matrix[:, axis] *= -1
    return Image(np.ascontiguousarray(data), matrix)


def _doubled(values: Array) -> Array:
    """Lanczos interpolation, since linear interpolation would blur every turned patch."""
    for size in values.shape:
        apart = np.arange(2 * size - 1)[:, None] / 2 - np.arange(size)
        weights = np.sinc(apart) * np.sinc(apart / 4) * (np.abs(apart) < 4)
        weights /= weights.sum(axis=1, keepdims=True)
        values = np.tensordot(values, weights.astype(np.float32), (0, 1))
    return values


def _doubled_labels(labels: Array) -> Array:
    """A linear vote would shrink thin structures, the pallidum by 8%."""
    doubled = np.zeros(2 * np.array(labels.shape) - 1, np.uint8)
    best = _doubled((labels == 0).astype(np.float32))
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        if box is not None:
            box = tuple(slice(max(each.start - 4, 0), each.stop + 4) for each in box)
            share = _doubled((labels[box] == number).astype(np.float32))
            fine = tuple(slice(2 * each.start, 2 * each.stop - 1) for each in box)
            doubled[fine][share > best[fine]] = number
            np.maximum(best[fine], share, out=best[fine])
    return doubled


def draw(
    head: Head,
    atlas: Atlas,
    size: int,
    deep: bool,
    rng: np.random.Generator,
    loss: Loss | None = None,
) -> Example:
    """A cube of `size` voxels: round a `loss`, or the deep structures, or anywhere in the brain."""
    shape = np.array(head.labels.shape)
    center = loss.centre if loss else rng.choice(head.deep_voxels if deep else head.brain_voxels)
    center = np.clip(center + rng.integers(-4, 5, 3), size // 2 - 2, shape - size // 2 + 1)
    offsets = np.indices((size,) * 3, np.float32).reshape(3, -1) - size // 2
    mirror = int(rng.choice((-1, 1)))
    offsets[0] *= mirror

    def waves(nodes: int, count: int = 1) -> Array:
        return _smooth_noise(rng, size, nodes, count)

    as_scanned = rng.random() < 0.3
    if not as_scanned:
        turn = Rotation.from_rotvec(rng.normal(0, (10, 5, 5)), degrees=True).as_matrix()
        stretch = np.exp(rng.normal(0, 0.05, 3) + rng.normal(0, 0.04))
        offsets = (turn * stretch).astype(np.float32) @ offsets + 0.5 * waves(5, 3)
    voxels = believed = offsets + center[:, None].astype(np.float32)
    aged = not as_scanned and rng.random() < (0.7 if deep and not loss else 0.45)
    young = not (as_scanned or aged) and rng.random() < 0.35
    opened = aged and rng.random() < 0.8
    if aged:
        # The warp follows large ventricles most of the way, and a small hippocampus hardly at all.
        growth = min(MOST_ADDED_VOXELS / head.ventricles.sum(), 7) * rng.random() ** 1.5
        voxels = carried(voxels, head.ventricle_flow, growth, 2 + int(1.5 * growth))
        believed = believed + (1 - 0.35 * rng.random() ** 2) * (voxels - believed)
        time = np.clip(rng.uniform(0.1, 1.6) ** 2 * (1 + 0.3 * waves(3)), 0, None)
        shifts = carried(voxels, head.temporal_flow, time * (1 if opened else 0.3), 4) - voxels
        voxels, believed = voxels + shifts, believed + rng.uniform(0, 0.7) * shifts
    if young:
        shifts = _as_in_a_child(voxels, head, rng) - voxels
        voxels, believed = voxels + shifts, believed + rng.uniform(0.3, 0.8) * shifts
        voxels = _through_a_thin_skull(voxels, head, rng)
    if loss:
        shifts = loss.shifts(voxels)
        voxels, believed = voxels + shifts, believed + loss.followed * shifts

    values = Voxels(head.fine).linear(2 * voxels)
    source = Voxels(head.fine_labels)
    labels = source.nearest(2 * voxels) if as_scanned else source.commonest(2 * voxels)
    fluid = head.fluid + rng.normal(0, 0.03, len(values)).astype(np.float32)
    if loss:
        share = loss.replaced(voxels)
        values += share * (np.minimum(fluid, values) - values)
        labels[share > 0.5] = OUTER_FLUID[1]
    if young:  # White matter is still dull in places.
        dull = rng.uniform(0, 0.5) * np.clip(0.4 + 0.5 * waves(3)[0], 0, 1) * (labels > 1)
        values -= dull * np.maximum(values - head.cortex, 0)
    if opened:
        width = Voxels(head.horn > 0).linear(voxels) + rng.uniform(-0.1, 0.1) + 0.1 * waves(6)[0]
        share = np.clip(0.5 + 3 * (width - 0.5), 0, 1) * (width > 0.3)
        values += share * (np.minimum(fluid + rng.uniform(0, 0.1), values) - values)
        labels[share > 0.5] = HORNS[0]
    if aged:
        within = Voxels(head.ventricles).linear(voxels)
        values += rng.uniform(0.3, 0.9) * np.clip(3 * within - 1.5, 0, 1) * (fluid - values)

    # Errors larger than the warp's own in IXI, or the network would take its volumes from the warp.
    error = rng.uniform(0, 1.3 if deep else 0.7) * waves(rng.choice((4, 6, 8)), 3)
    believed = believed + error + rng.normal(0, 0.2, (3, 1))
    stripping = rng.choice(("none", "loose", "tight"), p=(0.6, 0.2, 0.2))
    warp = head.in_atlas[stripping if rng.random() < 0.7 else rng.choice(list(head.in_atlas))]
    chances, side = atlas.at(Voxels(warp).linear(believed))
    if rng.random() < 0.25:
        values = _with_lesions(values, labels, waves(9)[0], size, rng)
    cortex, depth = head.cortex, Voxels(head.depth).linear(voxels)
    if rng.random() < 0.85:
        values, cortex = _other_contrast(values, head, Voxels(head.near_grey).linear(voxels), rng)
        # The thalamus is brighter in IXI than in most scans.
        gains = sum(rng.normal(0, 0.09) * atlas.among(pair) for pair in (*NUCLEI, HIPPOCAMPI))
        gains -= 0.08 * atlas.among(NUCLEI[3])
        values *= 1 + (1 - cortex) * (chances @ gains.astype(np.float32))
        values *= 1 + rng.uniform(0, 0.04) * waves(3)[0] + rng.normal(0, 0.01)
        values *= np.exp(np.clip(depth / 2 - 0.5, 0, 1) * rng.uniform(0, 0.3) * waves(4)[0])
        cortex += (1 - cortex) * rng.normal(0, 0.06)  # As it might be mismeasured.
    values = other_sharpness(values.reshape((size,) * 3), rng)
    if rng.random() < 0.15:  # A ghost, as from a head that moved.
        ghost = np.roll(values, rng.choice((-1, 1)) * rng.integers(1, 12), rng.integers(3))
        values = values + rng.uniform(0, 0.15) * (ghost - values)
    noise = rng.standard_normal(values.size, np.float32)
    noise_sd = 0.05 * rng.random() ** 2 + 0.08 * rng.random() ** 8
    values = np.abs(values.ravel() + noise_sd * noise)
    if stripping != "none":
        if stripping == "loose":
            inside = 2.5 * rng.random() ** 2 - 0.3 + 0.3 * waves(6)[0] - depth
        else:  # A mask of the tissue, which enters the sulci and may leave out ventricles too.
            lost = (*OUTER_FLUID, *((), (4, 11, *HORNS), ALL_VENTRICLES)[rng.integers(3)])
            inside = Voxels(~np.isin(np.arange(256), lost)[head.labels]).linear(voxels)
            inside += 0.08 * waves(8)[0] - rng.uniform(0.25, 0.6)
            inside[np.isin(labels, lost) & (values < (cortex + head.fluid) / 2)] = -1
        values *= np.clip(0.5 + rng.choice((3, 30)) * inside, 0, 1)
        labels[(inside < 0) & ~np.isin(labels, ALL_VENTRICLES)] = 0
    values = levelled(values, cortex)

    class_of, side_of = lookups(atlas.numbers)
    true_side = np.where(np.isin(labels, HORNS), 0, mirror * side_of[labels])
    scan = values.reshape((size,) * 3).astype(np.float32)
    return Example(scan, chances, mirror * side, class_of[labels], true_side)


def _as_in_a_child(voxels: Array, head: Head, rng: np.random.Generator) -> Array:
    """Small ventricles and closed sulci: old age, run backwards."""
    voxels = carried(voxels, head.ventricle_flow, -rng.uniform(0, 0.8), 2)
    return carried(voxels, head.temporal_flow, -rng.uniform(0, 0.7), 2)


def _through_a_thin_skull(voxels: Array, head: Head, rng: np.random.Generator) -> Array:
    """Whatever lies outside the brain comes up to twice as near."""
    outwards = np.stack(np.gradient(np.maximum(head.depth, 0) ** 2 / 2), axis=-1)
    return voxels + rng.uniform(0.2, 1) * Voxels(outwards).linear(voxels)


def _smooth_noise(rng: np.random.Generator, size: int, nodes: int, count: int) -> Array:
    """`count` flattened cubes of SD 1, each of which changes about `nodes` times along an edge."""
    weights = np.exp(-((np.linspace(0, nodes - 1, size)[:, None] - np.arange(nodes)) ** 2))
    weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)
    noise = rng.standard_normal((count, nodes, nodes, nodes), np.float32)
    for _ in range(3):
        noise = np.tensordot(noise, weights, (1, 1))
    return noise.reshape(count, -1)


def carried(voxels: Array, flow: Array, time: Array | float, steps: int) -> Array:
    velocity = Voxels(flow)
    for _ in range(steps):
        voxels = voxels + velocity.linear(voxels) * (time / steps)
    return voxels


def _with_lesions(
    values: Array, labels: Array, noise: Array, size: int, rng: np.random.Generator
) -> Array:
    """The dark white matter of old age, mostly beside the ventricles."""

    def blurred(numbers: range | tuple[int, ...], sd: float) -> Array:
        mask = np.isin(labels, numbers).reshape((size,) * 3).astype(np.float32)
        return ndimage.gaussian_filter(mask, sd).ravel()

    share = np.clip(noise + 9 * blurred(VENTRICLES, 2.5) - rng.uniform(1.2, 2.5), 0, 1)
    share *= np.isin(labels, WHITE) * (blurred(range(100, 208), 1) < 0.1)
    return values + share * np.minimum(rng.uniform(0.6, 0.87) - values, 0)


def _other_contrast(
    values: Array, head: Head, near_grey: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """From an MPRAGE's strong contrast to a spin echo's weak one. Also gives the cortex's value."""
    cortex = rng.triangular(0.45, 0.6, 0.87)
    fluid = cortex * np.clip(0.33 + 0.6 * (cortex - 0.6) + rng.normal(0, 0.09), 0.08, 0.7)
    between = cortex + (1 - cortex) * rng.normal(0.5, 0.04)
    fat = 1 + 1.5 * np.exp(rng.normal(0.3, 0.4))
    own = np.array([0, head.fluid, head.cortex, (1 + head.cortex) / 2, 1, 2.5])
    others = np.array([0, fluid, cortex, between, 1, fat])
    grey, mixed = (np.interp(values, own[n], others[n]) for n in (slice(None), [0, 1, 4, 5]))
    return (mixed + near_grey * (grey - mixed)).astype(np.float32), cortex


def other_sharpness(values: Array, rng: np.random.Generator) -> Array:
    choice = rng.random()
    if choice < 0.15:  # Slices 2.5 to 5 mm thick, interpolated back.
        axis, thickness = rng.integers(3), rng.uniform(1.25, 2.5)
        at = np.arange(values.shape[axis])
        apart = np.abs(np.arange(-rng.random() * thickness, len(at) + 1, thickness)[:, None] - at)
        average = np.clip(thickness / 2 + 0.5 - apart, 1e-9, 1)
        back = np.clip(1 - apart.T / thickness, 0, 1)
        matrix = (back / back.sum(1, keepdims=True)) @ (average / average.sum(1, keepdims=True))
        return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    if choice < 0.5:
        return values + rng.uniform(-0.4, 1) * (ndimage.gaussian_filter(values, 0.6) - values)
    return values
