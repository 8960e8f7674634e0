"""Slabs to learn from: heads of any age and scanner, most of them with a simulated lesion.

What must not be called a lesion is simulated as carefully: large ventricles, wide sulci, the dark
white matter of old age, a child's brain, shading, and stripping that went wrong.
"""

import functools

import numpy as np
from scipy.spatial.transform import Rotation

from brainnorm.head.lesions.view import IN_CRANIUM, LATTICE, NODE_MM, UNSCANNED, View, doubled
from brainnorm.head.structures.contrast import CORTEX_LEVEL, levelled
from brainnorm.reference.structures import GROUPS, both_sides
from brainnorm.space.image import Array
from brainnorm.space.interpolation import Voxels
from brainnorm.space.volumes.dilation import spread
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.volume import move, turn
from training.lesions import damage
from training.lesions.damage import MIDLINE, Plan, Tissue
from training.lesions.heads import KINDS, Head, among
from training.lesions.textures import ramp, texture
from training.structures.examples import NUCLEI, WHITE, carried, other_sharpness

WITH_LESION = 0.72
_MOST_ADDED_ML = 190
_CENTRE = np.array([MIDLINE, 39, 39], np.float32)[:, None, None, None]
_AGEING_WHITE = among(*WHITE, 91, 92)
_NEAR_SULCI = among(
    0, 1, 46, *GROUPS["Cerebral cortex"], *WHITE, 38, 39, 71, 72, 73, 31, 32, 47, 48
)


def draw(
    head: Head, shape: tuple[int, int, int], priors: Array, rng: np.random.Generator
) -> tuple[View, Array, Array]:
    """A slab of LATTICE from ear to ear: its view, its priors and each node's share of lesion."""
    count = (rng.random() < WITH_LESION) * (1 + (rng.random() < 0.08))
    lesions = [damage.plan(head, rng) for _ in range(count)]
    centre = lesions[0].centre + rng.integers(-9, 10, 3) if lesions else rng.choice(head.sites)
    first = np.clip(centre - np.array(shape) / 2, 0, np.subtract(LATTICE.shape, shape))
    first = first.astype(int) // 2 * 2
    priors = priors[:, *(slice(a // 2, (a + n) // 2) for a, n in zip(first, shape, strict=True))]
    nodes = np.indices(shape, np.float32) + first.astype(np.float32)[:, None, None, None]
    age = str(rng.choice(("child", "adult", "old"), p=(0.15, 0.37, 0.48)))

    in_skull, in_brain = _positions(head, first, shape, age, lesions, rng)
    beyond_cranium_mm = Voxels(head.beyond_cranium_mm).nearest(move(head.from_lattice, in_skull))
    voxels = move(head.from_lattice, in_brain)
    index = Voxels(_indices(head.labels.shape)).nearest(voxels)
    labels, beyond_brain_mm = head.labels.take(index), head.beyond_brain_mm.take(index)
    levels = Voxels(head.levels).linear(voxels)
    # What came in from beyond the skull, as the brain shrank, is fluid.
    gap = ramp(head.beyond_cranium_mm.take(index) / 2 + 0.5) * ramp(-beyond_cranium_mm / 2 - 0.5)
    levels += gap * (head.fluid - levels)
    levels, fluid = _other_contrast(levels, labels, head.fluid, rng)
    if age == "old":
        levels = _aged(levels, labels, fluid, nodes, head.from_ventricles_mm.take(index), rng)
    elif age == "child":
        levels = _childlike(levels, labels, beyond_brain_mm, nodes, rng)

    truth, hollow = np.zeros((2, *shape), np.float32)
    for lesion in lesions:
        reach = (1.9 * lesion.radius_mm + 16) / NODE_MM
        low, high = ((lesion.centre - first + side * reach).clip(0, shape) for side in (-1, 1))
        box = tuple(map(slice, low.astype(int), high.astype(int)))
        if min(levels[box].shape) < 2:
            continue
        offsets_mm = NODE_MM * (nodes[:, *box] - lesion.centre[:, None, None, None])
        lateral_mm = NODE_MM * (in_brain[0][box] - MIDLINE) * np.sign(lesion.centre[0] - MIDLINE)
        tissue = Tissue(
            levels[box], fluid, labels[box], beyond_brain_mm[box], offsets_mm, lateral_mm
        )
        levels[box], share, empty = damage.paint(lesion, tissue, rng)
        truth[box], hollow[box] = np.maximum(truth[box], share), np.maximum(hollow[box], empty)

    clean, levels = levels, _as_scanned(levels, nodes, lesions, rng)
    # A scan of 1 mm is smoothed on its way to the view, and one of 2 mm is not.
    sd_nodes = rng.choice((0, 0.45, 0.55, 0.65), p=(0.3, 0.3, 0.3, 0.1))
    if rng.random() < 0.5:
        within = beyond_cranium_mm < rng.normal(0, 0.7) + rng.uniform(0, 1.3) * texture(
            rng, shape, 6
        )
        truth *= within
        if rng.random() < 0.15:  # The intracranial surface may sink into a cavity.
            within &= (hollow < 0.5) | (beyond_cranium_mm < -rng.uniform(2, 10))
        kept, cover = within.astype(np.float32), IN_CRANIUM * within.astype(np.float32)
        levels = _blurred(levels, sd_nodes) * kept
    else:
        truth *= beyond_cranium_mm < 0
        kept = _left_by_stripping(clean, labels, beyond_brain_mm, truth, hollow, nodes, rng)
        levels, cover = _blurred(levels * kept, sd_nodes), np.zeros(shape, np.float32)
    if rng.random() < 0.12:
        cut = _beyond_view(nodes, rng)
        levels[cut], truth[cut] = 0, 0
        if cover.any() or rng.random() < 0.5:  # Or a stripped scan was padded with zeros.
            cover[cut] = UNSCANNED * (doubled(priors[-1]) > 0.05)[cut]
    return View(levels, cover), priors, truth


def _positions(
    head: Head,
    first: Array,
    shape: tuple[int, int, int],
    age: str,
    lesions: list[Plan],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The nodes of the training head that the slab's skull and its brain come from."""
    coarse, to_slab = _coarse_grid(shape)
    nodes = coarse.coordinates(coarse.voxel_to_world) + first.astype("f")[:, None, None, None]

    def waves(sd_nodes: float) -> Array:
        return texture(rng, coarse.shape, sd_nodes)

    pose = Rotation.from_rotvec(rng.normal(0, (2, 1.2, 1.2)), degrees=True).as_matrix()
    pose = pose * np.exp(rng.normal(0, 0.017, 3) + rng.normal(0, 0.012))
    bends = rng.uniform(0.2, 1) * np.stack([waves(6) + 0.4 * waves(2) for _ in range(3)])
    skull = turn(pose, nodes - _CENTRE) + _CENTRE + bends
    beyond_mm = Voxels(head.beyond_cranium_mm).nearest(move(head.from_lattice, skull))
    room, brain = np.clip(-beyond_mm / 14, 0, 1), skull

    growth, shrinkage = np.zeros(coarse.shape, np.float32), 0.0
    if age == "old":
        growth += min(_MOST_ADDED_ML / head.ventricle_ml, 8) * rng.random() ** 1.7
        shrinkage = 0.06 * rng.random() ** 2
    elif age == "child":
        growth, shrinkage = growth - rng.uniform(0, 0.8), rng.uniform(-0.025, 0.01)
    if rng.random() < 0.4:  # One ventricle may be twice the other.
        side = ramp(rng.choice((-1, 1)) * (skull[0] - MIDLINE) / 3)
        growth = growth * np.exp(0.25 * waves(6)) + rng.uniform(0, 1.2) * side
    for lesion in lesions:
        brain = damage.displaced(lesion, brain, room)
        apart_mm2 = NODE_MM**2 * ((skull - lesion.centre[:, None, None, None]) ** 2).sum(axis=0)
        near = np.exp(-apart_mm2 / (2 * (lesion.radius_mm + 15) ** 2))
        growth += near * lesion.push * (-1 if lesion.push > 0 else -rng.uniform(0, 8))
    above = ramp((skull[2] - 30) / 25)
    brain = brain + shrinkage * (0.3 + above) * (1 + 0.3 * waves(6)) * (brain - _CENTRE)
    if growth.any():
        steps = 1 + int(min(np.abs(growth).max(), 8))
        brain = carried(brain, head.ventricle_flow, growth * room, steps)
    return to_slab(skull.astype(np.float32)), to_slab(brain.astype(np.float32))


@functools.cache
def _coarse_grid(shape: tuple[int, int, int]) -> tuple[Grid, Filter]:
    slab = Grid(shape, np.eye(4))
    coarse = slab.box(np.zeros(3), np.array(shape) // 2 + 1, 2)
    return coarse, Filter.between(coarse, slab)


@functools.cache
def _indices(shape: tuple[int, ...]) -> Array:
    return np.arange(np.prod(shape), dtype=np.int32).reshape(shape)


def _other_contrast(
    levels: Array, labels: Array, own_fluid: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """Also gives the level of fluid."""
    fluid = rng.triangular(0.03, 0.25, 0.5)
    own, others = [0, own_fluid, 0.7, 0.85, 1, 3], [0, fluid, 0.7, rng.normal(0.85, 0.02), 1, 3]
    table = np.interp(np.arange(768) / 256, own, others).astype(np.float32)
    levels = table.take((levels * 256).astype(np.intp), mode="clip")
    changes = np.zeros(256, np.float32)
    for pair in (
        *NUCLEI,
        both_sides("hippocampus", "amygdala"),
        (38, 39, 71, 72, 73),
        (35, 61, 62),
    ):
        changes[list(pair)] = rng.normal(-0.02, 0.04)
    return levels + changes[labels], fluid


def _aged(
    levels: Array,
    labels: Array,
    fluid: float,
    nodes: Array,
    from_ventricles_mm: Array,
    rng: np.random.Generator,
) -> Array:
    shape = levels.shape

    def on_both_sides(sd_nodes: float) -> Array:
        field = texture(rng, shape, sd_nodes)
        return 0.85 * field + rng.uniform(0.3, 0.85) * field[::-1]

    in_ventricles = KINDS["ventricles"][labels] & (levels < 0.65)
    levels = levels + rng.uniform(0.3, 0.9) * in_ventricles * (fluid - levels)
    if rng.random() < 0.65:
        reach_mm = 20 * rng.random() ** 1.3 * (1 + 0.3 * on_both_sides(3))
        share = ramp((reach_mm - from_ventricles_mm) / rng.uniform(2, 8) + 0.5 * on_both_sides(1.2))
        spots = ramp(1.5 * (texture(rng, shape, 1.2) - rng.uniform(1.3, 3)))
        white = _AGEING_WHITE[labels] & ~spread(KINDS["cortex"][labels])
        dark = rng.uniform(0.55, 0.9) + 0.04 * texture(rng, shape, 1.2)
        levels += np.maximum(share, spots) * white * np.minimum(dark - levels, 0)
    if rng.random() < 0.7:  # Wide sulci, all over and in some lobes more.
        widening = rng.uniform(0, 0.7) + rng.uniform(0, 0.3) * on_both_sides(6)
        if rng.random() < 0.3:
            temporal = ramp((nodes[1] - 34) / 12) * ramp((32 - nodes[2]) / 8)
            widening += temporal * np.where(
                nodes[0] < MIDLINE, *rng.uniform(0.1, 0.9, 2).astype("f")
            )
        eroded = np.maximum(-spread(-levels), np.minimum(levels, fluid))
        beside_fluid = ramp((0.62 - eroded) / 0.2) * 0.6 + 0.4
        levels += widening.clip(0, 1) * beside_fluid * _NEAR_SULCI[labels] * (eroded - levels)
    if rng.random() < 0.15:  # A large cisterna magna.
        offsets = nodes - np.array([MIDLINE, 13, 13], np.float32)[:, None, None, None]
        share = ramp(rng.uniform(3, 7) - np.sqrt((offsets**2).sum(axis=0)))
        levels += share * np.minimum(fluid - levels, 0)
    return levels


def _childlike(
    levels: Array, labels: Array, beyond_brain_mm: Array, nodes: Array, rng: np.random.Generator
) -> Array:
    """Closed sulci, a thick cortex, and white matter that is still dull towards the poles."""
    sulci = ramp(-beyond_brain_mm / 2) * ~KINDS["ventricles"][labels]
    levels = levels + rng.uniform(0.2, 0.85) * sulci * np.maximum(CORTEX_LEVEL - levels, 0)
    thinner = np.maximum(-spread(-levels), np.minimum(levels, CORTEX_LEVEL))
    levels += rng.uniform(0, 0.5) * _NEAR_SULCI[labels] * (thinner - levels)
    late = np.maximum(ramp((nodes[1] - 58) / 20), ramp((26 - nodes[2]) / 10) * (nodes[1] > 36))
    return levels - rng.uniform(0, 0.5) * late * np.maximum(levels - CORTEX_LEVEL, 0)


def _left_by_stripping(
    levels: Array,
    labels: Array,
    beyond_brain_mm: Array,
    truth: Array,
    hollow: Array,
    nodes: Array,
    rng: np.random.Generator,
) -> Array:
    """From 0 to 1. It may leave dura, bite into the cortex, or take out a cavity or all fluid."""
    margin_mm = rng.triangular(-1.5, 0.5, 6) + rng.uniform(0, 1.5) * texture(rng, levels.shape, 3)
    kept = ramp((margin_mm - beyond_brain_mm) / NODE_MM)
    if tight := rng.random() < 0.35:
        spared = (truth > 0.5) | KINDS["ventricles"][labels] & (rng.random() < 0.7)
        kept *= np.maximum(ramp((levels - rng.uniform(0.3, 0.5)) / 0.3), spared)
    if rng.random() < (0.8 if tight else 0.4):
        depth_mm = rng.choice((8, 15, 99), p=(0.15, 0.15, 0.7))
        kept *= 1 - hollow * ramp((beyond_brain_mm + depth_mm) / NODE_MM)
    if rng.random() < 0.04:
        hindbrain = spread(KINDS["hindbrain"][labels]) & ~KINDS["cortex"][labels]
        kept[hindbrain], truth[hindbrain] = 0, 0
    elif rng.random() < 0.3:
        kept *= ramp(nodes[2] - rng.uniform(3, 12)) ** (labels == 35)
    return kept


def _blurred(levels: Array, sd_nodes: float) -> Array:
    return _blur(levels.shape, sd_nodes)(levels.astype(np.float32)) if sd_nodes else levels


@functools.cache
def _blur(shape: tuple[int, ...], sd_nodes: float) -> Filter:
    return Filter.between(grid := Grid(shape, np.eye(4)), grid, sd_nodes)


def _as_scanned(
    levels: Array, nodes: Array, lesions: list[Plan], rng: np.random.Generator
) -> Array:
    """With shading, blur, ghosts and noise, and levelled again with an error."""
    shape, cortex = levels.shape, rng.triangular(0.45, 0.65, 0.87)
    slopes = np.where(
        levels < CORTEX_LEVEL, np.float32(cortex / 0.7), np.float32((1 - cortex) / 0.3)
    )
    ratios = cortex + (levels - CORTEX_LEVEL) * slopes
    shading = rng.uniform(0, 0.16) * texture(rng, shape, 10) + rng.normal(0, 0.04)
    if rng.random() < 0.2:  # Signal falls off towards one end.
        axis = rng.choice((1, 2, 2))
        far = ramp((rng.choice((-1, 1)) * (nodes[axis] - 38) - 22) / 16)
        shading += far * rng.normal(-0.2, 0.35)
    for lesion in lesions:  # Part of a large one is taken for shading, and divided out.
        apart = ((nodes - lesion.centre[:, None, None, None]) ** 2).sum(axis=0)
        shading += rng.triangular(-0.002, 0, 0.012) * lesion.radius_mm * np.exp(-apart / 600)
    ratios *= np.exp((1 - cortex) * shading)
    ratios = other_sharpness(ratios, rng).astype(np.float32)
    if rng.random() < 0.15:
        ghost = np.roll(ratios, rng.choice((-1, 1)) * rng.integers(1, 12), rng.integers(3))
        ratios += rng.uniform(0, 0.15) * (ghost - ratios)
    noise_sd = (0.08 * rng.random() ** 2 + 0.15 * rng.random() ** 10) * (1 - cortex)
    ratios = np.abs(ratios + noise_sd * texture(rng, shape, 0.4))
    return levelled(ratios, cortex + (1 - cortex) * rng.normal(0, 0.15))


def _beyond_view(nodes: Array, rng: np.random.Generator) -> Array:
    axis, sign = ((2, 1), (2, -1), (2, -1), (0, 1), (0, -1), (1, 1), (1, -1))[rng.integers(7)]
    normal = (sign * np.eye(3)[axis] + rng.normal(0, 0.12, 3)).astype(np.float32)
    return np.tensordot(normal, nodes - _CENTRE, 1) > (28, 37, 30)[axis] - rng.uniform(0, 12)
