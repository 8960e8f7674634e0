"""Simulated cavities, infarcts and tumours. Cortex is at 0.7 and white matter at 1."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from brainnorm.head.lesions.view import LATTICE, NODE_MM
from brainnorm.reference.structures import GROUPS, both_sides
from brainnorm.space.image import Array
from brainnorm.space.volumes.volume import turn
from training.lesions.heads import KINDS, Head, among
from training.lesions.textures import ramp, texture

MIDLINE = (LATTICE.shape[0] - 1) / 2
_SHARES = {"cavity": 0.19, "lobectomy": 0.11, "infarct": 0.3, "glioma": 0.17, "mass": 0.23}
_TEMPORAL = among(*GROUPS["Temporal lobe"], 116, 117, 170, 171)
_MESIAL = among(*both_sides("hippocampus", "amygdala", "inferior lateral ventricle"))
_CEREBRAL_WHITE = among(*GROUPS["Cerebral white matter"], 40, 41)
_DARKEST_TISSUE = 0.55


@dataclass(frozen=True, eq=False)
class Plan:
    kind: str
    centre: Array
    """In nodes."""
    radius_mm: float
    in_hindbrain: bool
    push: float
    """Its mass effect, up to 1. A scar or a cavity pulls instead."""


@dataclass(frozen=True, eq=False)
class Tissue:
    """A box of the head round a lesion."""

    levels: Array
    fluid: float
    labels: Array
    beyond_brain_mm: Array
    offsets_mm: Array
    """From the lesion's centre, of shape (3, i, j, k)."""
    lateral_mm: Array
    """From the midline, positive on the lesion's side."""


def plan(head: Head, rng: np.random.Generator) -> Plan:
    kind = str(rng.choice(list(_SHARES), p=list(_SHARES.values())))
    volume_ml = np.exp(rng.triangular(np.log(4), np.log(30), np.log(250)))
    allowed = np.ones(256, bool) if kind in ("glioma", "mass") or rng.random() < 0.2 else None
    if kind == "lobectomy":
        allowed, volume_ml = among(202, 203), 150
    allowed = KINDS["cortex"] if allowed is None else allowed
    site = rng.choice(np.flatnonzero(allowed[head.site_labels]))
    in_hindbrain = bool(KINDS["hindbrain"][head.site_labels[site]])
    volume_ml = min(volume_ml, 40) if in_hindbrain else volume_ml
    pushes = {"glioma": (0, 0.7), "mass": (0.1, 1.1), "infarct": (-0.45, 0.15)}
    push = rng.uniform(*pushes.get(kind, (-0.3, 0.05))) * (rng.random() < 0.85)
    centre = head.sites[site] + np.array([0, -6 * (kind == "lobectomy"), 0])
    radius_mm = float(np.cbrt(volume_ml * 1000 / 4.19) * 1.15)
    return Plan(kind, centre.astype(np.float32), radius_mm, in_hindbrain, push)


def displaced(lesion: Plan, nodes: Array, room: Array) -> Array:
    """Where the tissue at these nodes came from. `room` falls to 0 at the skull."""
    offsets = nodes - lesion.centre[:, None, None, None]
    radius = lesion.radius_mm * (0.6 if lesion.kind == "lobectomy" else 1) / NODE_MM
    apart = np.sqrt((offsets**2).sum(axis=0)) / np.float32(radius)
    return nodes - offsets * (0.6 * lesion.push * room / (1 + apart**2.6))


def paint(lesion: Plan, tissue: Tissue, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The new levels, the share of each node that is lesion, and the share that is a hollow."""
    depth_mm = _depth_mm(lesion, tissue, rng)
    crosses = (lesion.kind in ("glioma", "mass") and rng.random() < 0.3) or lesion.in_hindbrain
    allowed = np.float32(1) if crosses else ramp(tissue.lateral_mm / NODE_MM - 0.3)
    in_hindbrain = KINDS["hindbrain"][tissue.labels]
    other = (tissue.labels > 1) & (in_hindbrain != lesion.in_hindbrain)
    allowed = allowed * ~other * ~KINDS["ventricles"][tissue.labels]
    allowed *= ramp(0.3 - tissue.beyond_brain_mm / NODE_MM)
    painter = {"infarct": _infarct, "glioma": _glioma, "mass": _mass}.get(lesion.kind, _cavity)
    levels, share = painter(tissue, depth_mm, rng)
    levels, share = tissue.levels + allowed * (levels - tissue.levels), share * allowed
    hollow = share * ramp((tissue.fluid + 0.2 - levels) / 0.1) * (lesion.push <= 0.05)
    return levels, share, hollow


def _depth_mm(lesion: Plan, tissue: Tissue, rng: np.random.Generator) -> Array:
    """How far within the lesion each node is: a few ellipsoids with a rough border."""
    shape, radius_mm = tissue.levels.shape, lesion.radius_mm
    if lesion.kind == "lobectomy":
        removed = _TEMPORAL | _MESIAL if rng.random() < 0.75 else _TEMPORAL
        normal = np.array([rng.normal(0, 0.25), 1, rng.normal(-0.3, 0.25)], np.float32)
        behind_mm = np.tensordot(normal, tissue.offsets_mm, 1) + rng.uniform(8, 42)
        lobe = (removed[tissue.labels] | (tissue.labels <= 1) & (tissue.offsets_mm[2] < 8)) * 1.0
        depth_mm = np.minimum(behind_mm + 1.5 * texture(rng, shape, 3), 10 * (_blurred(lobe) - 0.5))
        return depth_mm.astype(np.float32)
    depth_mm = np.full(shape, -99, np.float32)
    for n in range(count := rng.integers(1, 4)):
        own_mm = radius_mm * (count**-0.2 if n == 0 else rng.uniform(0.4, 0.8))
        stretch = np.exp(rng.normal(0, 0.35 if lesion.kind == "infarct" else 0.2, 3))
        axes = Rotation.from_rotvec(rng.normal(0, 2, 3)).as_matrix() * np.cbrt(stretch.prod())
        shift_mm = (rng.normal(0, 0.5 * radius_mm, (3, 1, 1, 1)) * (n > 0)).astype(np.float32)
        turned = turn(axes / stretch[:, None], tissue.offsets_mm - shift_mm)
        depth_mm = np.maximum(depth_mm, own_mm - np.sqrt((turned**2).sum(axis=0)))
    if lesion.kind == "cavity" and rng.random() < 0.4:  # A surgeon's straight cut.
        normal = rng.normal(size=3).astype(np.float32)
        along_mm = np.tensordot(normal / np.linalg.norm(normal), tissue.offsets_mm, 1)
        depth_mm = np.minimum(depth_mm + 0.2 * radius_mm, along_mm + 0.4 * radius_mm)
    rough = rng.uniform(0, 1.6 if lesion.kind == "infarct" else 1)
    waves = 0.13 * radius_mm * texture(rng, shape, 3) + 1.3 * texture(rng, shape, 1.2)
    return depth_mm + rough * waves


def _cavity(tissue: Tissue, depth_mm: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    shape, levels = depth_mm.shape, tissue.levels
    share = ramp(depth_mm / rng.uniform(2, 4))
    if rng.random() < 0.6:  # Gliosis in its wall.
        wall = ramp((depth_mm + rng.uniform(1, 6) * (1 + 0.5 * texture(rng, shape, 3))) / 4)
        levels = levels + wall * np.minimum(rng.uniform(0.55, 0.85) - levels, 0)
    content = np.full(shape, max(tissue.fluid + rng.triangular(-0.1, 0, 0.2), 0.02), np.float32)
    if rng.random() < 0.4:  # Strands, debris or blood.
        debris = ramp(texture(rng, shape, rng.choice((0.7, 1.2, 2))) - rng.uniform(0.7, 2))
        content += debris * (rng.choice((0.55, 0.7, 1.3, 0), p=(0.4, 0.3, 0.2, 0.1)) - content)
    return levels + share * (content - levels), share


def _infarct(tissue: Tissue, depth_mm: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """From a faint and recent one to a cyst with a scarred rim. Some cortex may be left."""
    shape, levels = depth_mm.shape, tissue.levels
    share = ramp(depth_mm / rng.uniform(2, 8))
    scar, age = rng.uniform(0.45, 0.76), rng.uniform(-0.5, 1.3)
    mottle = rng.uniform(0.05, 0.45) * texture(rng, shape, rng.choice((0.7, 1.2, 2)))
    cystic = np.clip(age * np.clip(depth_mm / rng.uniform(3, 14), 0, 1) + mottle, -0.25, 1)
    content = scar + cystic * (tissue.fluid + rng.uniform(0, 0.1) - scar)
    content += rng.uniform(-0.1, 0.35) * (np.minimum(levels, 1) - 0.8)
    content = np.minimum(np.maximum(content, 0.9 * tissue.fluid), levels + 0.03)
    if rng.random() < 0.45:
        ribbon = ramp((0.82 - levels) / 0.12) * ramp(texture(rng, shape, 2) + rng.uniform(-1, 0.8))
        gain = rng.uniform(1.2, 1.7) if rng.random() < 0.15 else rng.uniform(0.7, 1)
        content += ribbon * (gain * levels - content)
    return levels + share * (content - levels), share


def _glioma(tissue: Tissue, depth_mm: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """It infiltrates: its border is soft, and it fills the sulci that it reaches."""
    shape, levels = depth_mm.shape, tissue.levels
    depth_mm = depth_mm - rng.uniform(0, 4) * ramp((_DARKEST_TISSUE - levels) / 0.2)
    share = ramp(depth_mm / rng.uniform(3, 14))
    content = rng.uniform(0.5, 0.8) - rng.uniform(0, 0.15) * np.clip(depth_mm / 15, 0, 1)
    content += rng.uniform(0, 0.06) * texture(rng, shape, rng.choice((1.2, 2, 3)))
    content += rng.uniform(0, 0.35) * (np.minimum(levels, 1) - 0.8)
    return _with_oedema(tissue, levels + share * (content - levels), share, depth_mm, 0.3, rng)


def _mass(tissue: Tissue, depth_mm: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A tumour or a bleed with a clear border. It may be bright, or have a dead core."""
    shape, levels = depth_mm.shape, tissue.levels
    depth_mm = depth_mm - rng.uniform(0, 0.25) * max(depth_mm.max(), 0)
    share = ramp(depth_mm / rng.uniform(2, 5))
    solid = rng.uniform(1.15, 2) if rng.random() < 0.4 else rng.uniform(0.52, 0.9)
    grain = texture(rng, shape, rng.choice((0.7, 1.2, 2)))
    content = solid * (1 + rng.uniform(0, 0.13) * grain)
    if rng.random() < 0.6:
        rim_mm = rng.uniform(2, 9) * (1 + 0.45 * texture(rng, shape, 2))
        dead = rng.uniform(tissue.fluid, 0.65) + rng.uniform(0, 0.06) * grain
        content += ramp((depth_mm - rim_mm) / 3) * (dead - content)
    if rng.random() < 0.2:
        content += ramp(texture(rng, shape, 1.2) - 1.7) * rng.uniform(0.3, 0.8)
    return _with_oedema(tissue, levels + share * (content - levels), share, depth_mm, 0.75, rng)


def _with_oedema(
    tissue: Tissue,
    levels: Array,
    share: Array,
    depth_mm: Array,
    chance: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """It runs through the white matter in fingers, and spares the cortex."""
    if rng.random() > chance:
        return levels, share
    reach_mm = rng.uniform(4, 18) * (1 + 0.45 * texture(rng, depth_mm.shape, 3))
    white = _blurred(_CEREBRAL_WHITE[tissue.labels])
    wet = ramp((depth_mm + reach_mm) / rng.uniform(3, 9)) * ramp(3 * (white - 0.25))
    levels = levels + wet * (1 - share) * np.minimum(rng.uniform(0.55, 0.8) - levels, 0)
    return levels, np.maximum(share, wet * ramp(3 * (white - 0.4)))


def _blurred(mask: Array) -> Array:
    values = mask.astype(np.float32)
    for axis in range(3):
        values = 0.6 * values + 0.2 * (np.roll(values, 1, axis) + np.roll(values, -1, axis))
    return values
