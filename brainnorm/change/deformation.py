"""Warp a person's visits onto their mean shape, and match their brightness."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from brainnorm.change import flow
from brainnorm.change.brightness import BRIGHTEST, Levels, Sample, levelled, mean_of
from brainnorm.change.source import Source, Spline, grown, in_parts, shrunk
from brainnorm.io.arrays import write_arrays
from brainnorm.space.image import Array
from brainnorm.space.robust import robust_sd
from brainnorm.space.threads import each
from brainnorm.space.volumes.fields import Field, dot
from brainnorm.space.volumes.grid import Filter, Grid, blur
from brainnorm.space.volumes.volume import Volume, move, turn

# For each round on 2 mm voxels, with nodes 4 mm apart: the blur's SD and the reach, in mm.
_COARSE_ROUNDS = ((1.5, 8.0), (0.0, 5.0))
_COARSE_ITERATIONS = 20
_FINE_ALONE_MM = 0.3
"""Shifts up to this are left to the fine rounds, which a bias field misleads less."""
_FINE_ROUNDS = ((1.5, 16), (0.6, 8), (0.6, 6))
"""The reach of each in voxels, and its iterations."""
_USUAL_MISMATCH, _MOST_STIFFENING = 0.1, 4
_FINE_NODE_MM = 2.0
_SMOOTHING_VOXELS = 0.5
_STORED_STEPS = 4096


@dataclass(frozen=True, eq=False)
class Deformed:
    """The visits on their mean shape."""

    images: list[Array]
    """With white matter at 1."""
    sizes: list[Array]
    """The volume that each voxel has at each visit, over its own."""
    known: Array
    """Where every visit shows the cranium."""
    inner: Array
    """That, without the edge of what any visit lacks, where brightness cannot be trusted."""
    levels: Levels
    coverages: list[float]
    """The share that each visit shows of what any shows of the cranium, apart from lesions."""

    def mismatch(self, n: int) -> float:
        """The SD of what is left between this visit and the others, over the contrast."""
        return _mismatch(self.images, n, self.known, self.levels)

    def save(self, file: Path) -> None:
        """Only what lies in or near the known part, in 16 bits."""
        near = grown(self.known, 4)
        values = [
            np.rint(own[near].clip(0, 15) * _STORED_STEPS) for own in self.images + self.sizes
        ]
        arrays: dict[str, Array] = {
            "values": np.array(values, np.uint16),
            "masks": np.packbits([self.known, self.inner]),
            "shape": np.array(self.known.shape),
            "levels": np.array(astuple(self.levels)),
            "coverages": np.array(self.coverages),
        }
        write_arrays(arrays, file)

    @staticmethod
    def load(file: Path) -> "Deformed":
        with np.load(file) as stored:
            values, shape, levels = stored["values"], stored["shape"], stored["levels"].tolist()
            masks = np.unpackbits(stored["masks"], count=2 * shape.prod())
            coverages = stored["coverages"].tolist()
        known, inner = masks.view(bool).reshape(2, *shape)
        volumes, near = np.zeros((len(values), *shape), np.float32), grown(known, 4)
        for volume, own in zip(volumes, values, strict=True):
            volume[near] = own / np.float32(_STORED_STEPS)
        images, sizes = np.split(volumes, 2)
        return Deformed(list(images), list(sizes), known, inner, Levels(*levels), coverages)


def deform(
    sources: Sequence[Source], to_visits: Sequence[Array], cranium: Volume, lesion: Array
) -> Deformed:
    """`to_visits` are the affine fits, and the rest lie on one isotropic grid."""
    grid, region = cranium.grid, cranium.data > 0.5
    near = grown(region, 2)
    points_mm = move(grid.voxel_to_world, np.array(np.nonzero(near), np.float32))
    shown = [
        source.known_at(move(to_visit, points_mm))
        for source, to_visit in zip(sources, to_visits, strict=True)
    ]
    common = np.ones(grid.shape, np.float32)
    common[near] = np.min(shown, axis=0)
    seen = np.array(shown)[:, (region & ~grown(lesion, 4))[near]] > 0.5
    coverages = (seen.sum(axis=1) / max(seen.any(axis=0).sum(), 1)).tolist()
    known, inner = region & (common > 0.5), region & shrunk(common > 0.5, 1)

    def prepared(n: int) -> Volume:
        volume = _within(sources[n], Volume(common, grid), to_visits[n]).filled()
        return _as_coarse_as(volume, grid.spacing_mm[0])

    volumes = each(prepared, range(len(sources)))
    fields = _coarse_fields(volumes, to_visits, Volume(known.astype(np.float32), grid))

    def resampled(n: int) -> Array:
        shifts_mm = turn(grid.voxel_to_world, fields[n].on(grid).shifts[:, near])
        image = np.zeros(grid.shape, np.float32)
        image[near] = Spline(volumes[n]).at(move(to_visits[n], points_mm + shifts_mm))
        return blur(image, grid, _SMOOTHING_VOXELS * grid.spacing_mm[0])

    images = each(resampled, range(len(sources)))
    volumes.clear()
    images, fields, levels = _refined(images, fields, known, inner, grid)

    def sizes(n: int) -> Array:
        return fields[n].on(grid).determinants() * np.float32(np.linalg.det(to_visits[n]))

    return Deformed(images, each(sizes, range(len(sources))), known, inner, levels, coverages)


def _refined(
    images: list[Array], fields: list[Field], known: Array, inner: Array, grid: Grid
) -> tuple[list[Array], list[Field], Levels]:
    """Match brightness and shape in turn."""
    images = levelled(images, known, grid)
    voxels = Sample(mean_of(images), known, grid)
    images = voxels.matched(voxels.with_one_gain(images, is_first=True))
    is_vessel = grown(np.max(images, axis=0) > BRIGHTEST, 1)
    images = [np.minimum(image, BRIGHTEST) for image in images]
    nodes = grid.respaced(_FINE_NODE_MM)
    fields = [field.on(nodes) for field in fields]
    solver = flow.Flow(images, (inner & ~is_vessel).astype(np.float32), voxels.levels, grid, nodes)
    # In noisy or thick-sliced scans, a warp as supple as that would follow the noise.
    noise = np.mean([_mismatch(images, n, known, voxels.levels) for n in range(len(images))])
    unit_mm = grid.spacing_mm[0] * np.clip(noise / _USUAL_MISMATCH, 1, _MOST_STIFFENING)
    for n, (reach, iterations) in enumerate(_FINE_ROUNDS):
        further = solver.steps(images, reach * unit_mm, iterations, None if n else fields)
        fields = flow.summed(fields, further)
        images = solver.moved(images, further)
        images = images if n else voxels.matched(images)
    return voxels.matched(images), fields, voxels.levels


def _mismatch(images: Sequence[Array], n: int, known: Array, levels: Levels) -> float:
    values = np.array([image[known][::5] for image in images])
    left = values[n] - np.delete(values, n, axis=0).mean(axis=0)
    return robust_sd(left) / (1 - levels.grey)


def _coarse_fields(
    volumes: Sequence[Volume], to_visits: Sequence[Array], known: Volume
) -> list[Field]:
    """They only bring the visits near enough for the fine rounds."""
    grid, nodes = known.grid.respaced(2.0), known.grid.respaced(4.0)
    within = Filter.between(known.grid, grid)(known.data) > 0.5
    weights = shrunk(within, 1).astype(np.float32)
    points_mm = grid.coordinates(grid.voxel_to_world)
    volumes = each(lambda volume: volume.coarsened(2.0), volumes)
    fields = [Field.zero(nodes) for _ in volumes]

    def warped(n: int) -> Array:
        shifts_mm = turn(grid.voxel_to_world, fields[n].on(grid).shifts)
        return volumes[n].at(move(to_visits[n], points_mm + shifts_mm))

    for sd_mm, reach_mm in _COARSE_ROUNDS:
        images = levelled(each(warped, range(len(volumes))), within, grid)
        voxels = Sample(mean_of(images), within, grid)
        images = voxels.with_one_gain(images, is_first=True)
        images = [blur(np.minimum(own, BRIGHTEST), grid, sd_mm) for own in images]
        solver = flow.Flow(images, weights, voxels.levels, grid, nodes)
        fields = flow.summed(fields, solver.steps(images, reach_mm, _COARSE_ITERATIONS))
        squares = np.max([dot(field.shifts, field.shifts) for field in fields], axis=0)
        needed = np.clip(np.sqrt(squares) * nodes.spacing_mm[0] / _FINE_ALONE_MM - 1, 0, 1)
        if not needed.any():
            break
    shares = np.minimum(2 * blur(needed, nodes, nodes.spacing_mm[0]), 1)
    return [Field(field.shifts * shares, nodes) for field in fields]


def _within(source: Source, common: Volume, to_visit: Array) -> Source:
    """Without the voxels that another visit lacks, so that all end at the same edge."""
    if common.data.min() > 0.5:
        return source
    to_template = np.linalg.inv(to_visit) @ source.volume.grid.voxel_to_world
    known = source.known.copy()
    known[source.known] = in_parts(
        lambda voxels: common.at(move(to_template, voxels)) > 0.5,
        np.array(np.nonzero(known), np.float32),
    )
    return Source(source.volume, known)


def _as_coarse_as(volume: Volume, spacing_mm: float) -> Volume:
    """Blurred along any axis whose voxels are finer, which would otherwise alias."""
    sd_mm = 0.4 * np.sqrt(np.maximum(spacing_mm**2 - volume.grid.spacing_mm**2, 0))
    if sd_mm.max() < 0.2 * spacing_mm:
        return volume
    return volume.with_data(Filter.between(volume.grid, volume.grid, sd_mm)(volume.data))
