"""The sound heads that lesions are simulated in, and what they have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainnorm import Image, Subject
from brainnorm.head.lesions.view import COARSE, LATTICE, NODE_MM, PRIORS, contrast_in
from brainnorm.head.structures.contrast import CORTEX, WHITE_MATTER, levelled, places_in
from brainnorm.head.voxels import box_round, cropped
from brainnorm.reference.structures import GROUPS
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array
from brainnorm.space.interpolation import Voxels
from brainnorm.space.volumes.distance import distances_mm
from brainnorm.space.volumes.grid import Filter
from brainnorm.space.volumes.volume import Volume
from training.placed import placed
from training.structures.atrophy import flow_into
from training.structures.examples import HIPPOCAMPI, HORNS, VENTRICLES


def among(*numbers: int) -> Array:
    """For each label number, whether it is one of these."""
    return np.isin(np.arange(256), numbers)


KINDS = {
    "white": among(*WHITE_MATTER, 41, 92, 94),
    "cortex": among(*CORTEX),
    "ventricles": among(*GROUPS["Ventricles"]),
    "hindbrain": among(*GROUPS["Cerebellum"], 35),
    "brain": among(*GROUPS["Brain"]),
}


@dataclass(frozen=True, eq=False)
class Head:
    """Arrays on the scan's own voxels, unless they are said to be on LATTICE."""

    from_lattice: Array
    """The matrix from nodes to voxels."""
    levels: Array
    fluid: float
    """The ventricles' level."""
    labels: Array
    beyond_cranium_mm: Array
    beyond_brain_mm: Array
    """Both are negative within."""
    from_ventricles_mm: Array
    ventricle_flow: Array
    """On LATTICE."""
    ventricle_ml: float
    sites: Array
    site_labels: Array
    """Nodes of the brain's tissue, and their labels."""


def priors_of(subjects: Sequence[Subject], cache: Path) -> Array:
    """The share of the heads and their mirror images that have each of PRIORS at each node."""
    total = np.zeros((len(PRIORS), *LATTICE.shape), np.float32)
    for subject in subjects:
        labels = _on_lattice(
            subject.image("labels"), placed(subject, cache).reference_to_scan.matrix
        )
        total += [KINDS[name][labels] for name in PRIORS]
    shares = Filter.between(LATTICE, COARSE)(total + total[:, ::-1]) / (2 * len(subjects))
    return (np.round(shares * 64) / 64).astype(np.float32)


def prepare(subject: Subject, cache: Path, priors: Array) -> Head:
    found = placed(subject, cache)
    within = Volume.of(found.intracranial).data > 0
    box = box_round(within, 6)
    scan, within = cropped(Scan(subject.image("image"), None, "T1").level(2), box), within[box]
    labels = Volume.of(subject.image("labels")).data[box].astype(np.uint8)
    from_lattice = (
        scan.grid.world_to_voxel @ found.reference_to_scan.matrix @ LATTICE.voxel_to_world
    )
    nodes = LATTICE.coordinates(from_lattice)

    contrast = contrast_in(Voxels(scan.data * within).linear(nodes), priors)
    at = scan.grid.coordinates(np.linalg.inv(from_lattice)).reshape(3, -1)
    ratios = contrast.ratios(scan.data.ravel(), places_in(LATTICE.shape, at)).reshape(labels.shape)
    levels = levelled(ratios, contrast.cortex)

    def beyond_mm(mask: Array) -> Array:
        outside, inside = (distances_mm(m, scan.grid.spacing_mm, 20) for m in (mask, ~mask))
        return ndimage.gaussian_filter(outside - inside + np.where(mask, 1, -1), 0.6).astype("f")

    brain = ndimage.binary_fill_holes(ndimage.binary_closing(labels > 1, iterations=2))
    on_lattice = Voxels(labels).nearest(nodes)
    lateral = among(*VENTRICLES, *HORNS)[on_lattice]
    growth = lateral + 0.6 * among(*HORNS)[on_lattice] - 0.05 * among(*HIPPOCAMPI)[on_lattice]
    sites = np.argwhere(among(*GROUPS["Brain without ventricles"])[on_lattice])[::13]
    return Head(
        from_lattice,
        levels,
        float(np.percentile(levels[among(*VENTRICLES)[labels]], 25)),
        labels,
        beyond_mm(within),
        beyond_mm(brain),
        distances_mm(among(51, 52)[labels], scan.grid.spacing_mm, 30),
        flow_into(growth, 12),
        lateral.sum() * NODE_MM**3 / 1000,
        sites,
        on_lattice[tuple(sites.T)],
    )


def _on_lattice(labels: Image, reference_to_scan: Array) -> Array:
    to_voxels = labels.world_to_voxel @ reference_to_scan @ LATTICE.voxel_to_world
    return Voxels(labels.data.astype(np.uint8)).nearest(LATTICE.coordinates(to_voxels))
