"""Rebuild the reference's vault, edge model and skull from the subjects that it was made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy.special import expit

from brainnorm import Image, Subject, read_cohort
from brainnorm.cranium.skull import Posed, SkullPoints, find_skull, trust_of
from brainnorm.head import Analysis
from brainnorm.head.extraction.rays import DEPTHS_MM, Rays, along
from brainnorm.head.extraction.surface import Wall, features, find_wall, read_profiles, relative
from brainnorm.reference import load_reference
from brainnorm.reference.skull import (
    FORMAT_VERSION,
    SKULL_FILE,
    VAULT_FILE,
    Skull,
    Vault,
    load_vault,
)
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array, map_points
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.grid import Filter
from brainnorm.space.volumes.volume import Volume
from training.data import data_folder

LATERAL_VENTRICLES = (51, 52)
START_THICKNESS_MM = 7.0
VARIATIONS = 40
VARIANTS, RAYS_A_VARIANT = 14, 900
HIDDEN, EPOCHS, BATCH = (96, 48), 14, 512


def vault_of(mask: Image) -> Vault:
    """An even mesh with a vertex every 4 mm or so, on the smoothed mask."""
    from vtkmodules.util import numpy_support
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D

    solid = Volume.of(mask).blurred(3)
    coarse = solid.grid.respaced(4.5, margin_mm=4)
    values = solid.weight_at(coarse.coordinates(coarse.voxel_to_world))
    image = vtkImageData()
    image.SetDimensions(*values.shape)
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(values.ravel("F"), deep=True))
    contour = vtkFlyingEdges3D()
    contour.SetInputData(image)
    contour.SetValue(0, 0.5)
    contour.Update()
    mesh = contour.GetOutput()
    vertices = map_points(
        coarse.voxel_to_world, numpy_support.vtk_to_numpy(mesh.GetPoints().GetData())
    )
    faces = numpy_support.vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    rays = Rays(Vault(vertices, faces, vertices), Affine(np.eye(4)))

    def uphill(field: Volume, points: Array) -> Array:
        slope = np.array([field.at((points + d).T) - field.at((points - d).T) for d in np.eye(3)])
        return (slope / np.linalg.norm(slope, axis=0)).T

    for _ in range(12):
        vertices = rays.averaged(vertices, 1)
        vertices += 6 * (0.5 - solid.at(vertices.T))[:, None] * uphill(solid, vertices)
    normals = rays.averaged(-uphill(solid.blurred(3), vertices), 3)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return Vault(vertices.astype(np.float32), faces.astype(np.int32), normals.astype(np.float32))


@dataclass(frozen=True, eq=False)
class Example:
    """One labelled head, seen along its rays."""

    rays: Rays
    profiles: list[Array]
    """As scanned, and as it would be with thicker slices."""
    depths_mm: Array
    usable: Array
    csf: float


def example_of(subject: Subject, rays: Rays, random: np.random.Generator) -> Example:
    scan, labels = Scan(subject.image(), None, "moving"), Volume.of(subject.image("labels"))
    samples_mm = rays.samples_mm()
    known, volume = scan.known_at(samples_mm), scan.level(2)
    within = labels.with_data(ndimage.binary_fill_holes(labels.data > 0)).at(samples_mm) - 0.5
    leaves = (within[:, :-1] > 0) & (within[:, 1:] <= 0)
    nearest = np.where(leaves, np.abs(DEPTHS_MM[:-1]), np.inf).argmin(axis=1)
    before, after = np.take_along_axis(within, nearest[:, None] + [0, 1], axis=1).T
    depths_mm = DEPTHS_MM[nearest] + before / np.maximum(before - after, 1e-6)
    usable = leaves.any(axis=1) & (np.abs(depths_mm) < 14)
    depths_mm = np.where(usable, depths_mm, 0)
    usable &= along(known, depths_mm[:, None] + 4)[:, 0] > 0.99

    blurs_mm = [np.zeros(3), np.full(3, random.uniform(0.7, 1.1))]
    blurs_mm.append(np.eye(3)[random.choice([0, 0, 1, 2])] * random.uniform(1, 2))
    blurred = (Filter.between(volume.grid, volume.grid, sd)(volume.data) for sd in blurs_mm)
    profiles = [relative(volume.with_data(b).at(samples_mm), known, rays) for b in blurred]
    csf = np.percentile(volume.data[np.isin(labels.data, LATERAL_VENTRICLES)], 25)
    white = np.percentile(volume.data[labels.data > 1], 75)
    return Example(rays, profiles, depths_mm, usable, float(csf / white))


def varied(example: Example, random: np.random.Generator) -> tuple[Array, Array]:
    """Features and true shifts of the head as another person or scanner might have shown it."""
    rays, truth_mm = example.rays, example.depths_mm[:, None].astype(np.float32)

    def field(scale_mm: float) -> Array:
        """Smooth random numbers of SD 1 over the head, as a column."""
        phases = rays.vault.vertices_mm @ random.normal(0, 1 / scale_mm, (3, 8))
        waves = np.cos((phases + random.uniform(0, 7, 8)).astype(np.float32))
        return waves.sum(axis=1, keepdims=True) / 2

    def factor(most: float) -> float:
        return float(most ** random.uniform(-1, 1))

    profiles = example.profiles[random.choice(3, p=[0.6, 0.2, 0.2])]
    beyond_mm = DEPTHS_MM - truth_mm
    if random.random() < 0.45:
        gap_mm = np.maximum(random.uniform(0.5, 3.5) * (1 + 0.3 * field(40)), 0)
        csf = example.csf * factor(1.4)
        brain = expit(-(beyond_mm + gap_mm) * 2)
        shrunk = brain * along(profiles, DEPTHS_MM + gap_mm) + (1 - brain) * csf
        kept = expit((beyond_mm - random.uniform(-0.5, 0.7)) * 2)
        profiles = kept * profiles + (1 - kept) * shrunk
    if random.random() < 0.65:
        outside = along(profiles, DEPTHS_MM + np.maximum(beyond_mm - 1, 0) * (factor(1.35) - 1))
        marrow = np.exp(-(((beyond_mm - random.uniform(3.5, 6) - 0.5 * field(20)) / 2) ** 2))
        strength = random.uniform(-0.8, 0.6) + 0.25 * field(15)
        outside += marrow * np.where(strength < 0, np.maximum(strength, -0.8) * outside, strength)
        outside = outside ** factor(1.5) * factor(1.9) * 1.15 * np.exp(0.15 * field(40))
        inside = profiles ** factor(1.9)
        share = expit((beyond_mm - random.uniform(0, 1.5)) * 1.5)
        profiles = share * outside + (1 - share) * inside
        noise = random.standard_normal(profiles.shape, np.float32) * random.uniform(0, 0.03)
        profiles = np.abs(profiles + noise + random.uniform(-0.04, 0.04)) * factor(1.1)

    settled_mm = rays.averaged(truth_mm, random.choice([1, 3, 8]))
    if random.random() < 0.25:
        start_mm = random.uniform(0, 0.7) * settled_mm + random.normal(0, 2) + field(40)
    else:
        start_mm = settled_mm + random.uniform(0.2, 1.4) * (field(25) + 0.5 * field(7))
    chosen = random.choice(np.flatnonzero(example.usable), RAYS_A_VARIANT, replace=False)
    inputs = features(profiles.astype(np.float32), start_mm[:, 0], rays)
    return inputs[chosen], (truth_mm - start_mm)[chosen, 0].astype(np.float32)


def fit_layers(inputs: Array, shifts_mm: Array, random: np.random.Generator) -> tuple[Array, ...]:
    """Adam on a robust likelihood of the shifts, whose scale the network also gives."""
    sizes = (inputs.shape[1], *HIDDEN, 2)
    layers = [
        random.normal(0, (1 / rows) ** 0.5, (rows + 1, columns)).astype(np.float32)
        for rows, columns in pairwise(sizes)
    ]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    steps = EPOCHS * len(inputs) // BATCH
    for step in range(steps):
        batch = random.integers(len(inputs), size=BATCH)
        values = [inputs[batch]]
        for layer in layers[:-1]:
            values.append(np.maximum(values[-1] @ layer[:-1] + layer[-1], 0))
        guess_mm, log_error = (values[-1] @ layers[-1][:-1] + layers[-1][-1]).T
        error_mm = np.exp(np.clip(log_error, -2, 3))
        residual = (guess_mm - shifts_mm[batch]) / error_mm
        soft = np.sqrt(residual**2 + 0.5)
        slope = np.column_stack([residual / soft / np.sqrt(error_mm), 0.75 - residual**2 / soft])
        rate = 3e-3 * min(step / 200, 1 - step / steps)
        for n in reversed(range(len(layers))):
            gradient = np.vstack([values[n].T @ slope, slope.sum(axis=0)])
            if n:
                slope = slope @ layers[n][:-1].T * (values[n] > 0)
            means[n] += 0.1 * (gradient - means[n])
            squares[n] += 0.01 * (gradient**2 - squares[n])
            # A dead unit's averages would otherwise sink into slow subnormal numbers.
            means[n] += 1e-20
            squares[n] += 1e-12
            layers[n] -= rate * (means[n] / np.sqrt(squares[n]) + 0.02 * layers[n])
    return tuple(layers)


def build_vault(subjects: Sequence[Subject], fits: Sequence[Affine]) -> None:
    random = np.random.default_rng(0)
    vault = vault_of(load_reference().intracranial_mask)
    examples = (example_of(s, Rays(vault, f), random) for s, f in zip(subjects, fits, strict=True))
    drawn = [varied(example, random) for example in examples for _ in range(VARIANTS)]
    inputs, shifts_mm = (np.concatenate(part) for part in zip(*drawn, strict=True))
    vault = replace(vault, layers=fit_layers(inputs, shifts_mm, random))
    np.savez_compressed(
        VAULT_FILE,
        format_version=FORMAT_VERSION,
        vertices_mm=vault.vertices_mm,
        faces=vault.faces,
        normals=vault.normals,
        **{f"layer{n}": layer for n, layer in enumerate(vault.layers)},
    )


def skull_of(walls: Sequence[Wall]) -> Skull:
    """Search the reference's T1 as any scan is searched, near the thickness usual in `walls`."""
    rays = Rays(load_vault(), Affine(np.eye(4)))
    thickness_mm = np.full(len(rays.vault.normals), START_THICKNESS_MM)
    for _ in range(3):
        found = [find_skull(wall, thickness_mm) for wall in walls]
        thickness_mm = rays.averaged(np.median([f.thickness_mm for f in found], axis=0), 3)
    own = find_skull(
        find_wall(rays, *read_profiles(Scan(load_reference().t1, None, "T1"), rays)), thickness_mm
    )
    usable = own.found & (np.mean([f.found for f in found], axis=0) > 0.8)
    found = [find_skull(wall, thickness_mm) for wall in walls]
    variations_mm = variations_of(walls, found, own.points_mm, usable * trust_of(thickness_mm))
    return Skull(
        own.points_mm.astype(np.float32),
        thickness_mm.astype(np.float32),
        usable,
        variations_mm.astype(np.float16),
    )


def variations_of(
    walls: Sequence[Wall], found: Sequence[SkullPoints], skull_mm: Array, trust: Array
) -> Array:
    """Principal components of the skulls, once each head's inner surface fits the reference's."""
    rows = []
    for wall, points in zip(walls, found, strict=True):
        inner = Posed.of(wall.rays.points_mm(wall.depths_mm), wall.rays)
        entries = np.linalg.lstsq(inner.design, inner.heights_mm(inner.vault.vertices_mm))[0]
        outer = Posed.of(points.points_mm, wall.rays)
        distances_mm = outer.design @ entries - outer.heights_mm(skull_mm)
        rows.append(distances_mm.clip(-6, 6) * points.found * (trust > 0))
    centred = rows - np.mean(rows, axis=0)
    mixtures = np.linalg.svd(centred * trust, full_matrices=False)[0][:, :VARIATIONS]
    return centred.T @ mixtures / np.sqrt(len(rows))


def write_skull(skull: Skull) -> None:
    np.savez_compressed(SKULL_FILE, format_version=FORMAT_VERSION, **vars(skull))


def build_cranium_reference() -> None:
    """Call this after the reference's images have been written."""
    load_reference.cache_clear()
    cohort = read_cohort(data_folder() / "ixi/cohort.csv")
    subjects = [subject for subject in cohort if subject.id in load_reference().subjects]
    fits = [Analysis(subject).affine.linear for subject in subjects]
    build_vault(subjects, fits)
    load_vault.cache_clear()
    walls = [Analysis(subject).wall for subject in subjects]
    write_skull(skull_of([wall for wall in walls if wall]))


if __name__ == "__main__":
    build_cranium_reference()
