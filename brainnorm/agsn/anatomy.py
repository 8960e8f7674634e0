"""One subject's structures, from voxels, closed surfaces or a table of sizes."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from brainnorm.agsn.axes import Axes
from brainnorm.agsn.moments import Moments, label_moments, mesh_area_mm2, mesh_moments
from brainnorm.io.images import is_foreign
from brainnorm.io.labels import read_labels
from brainnorm.io.labels.names import Label as Label
from brainnorm.io.surfaces import is_mesh_file, read_mesh
from brainnorm.io.tables.volumes import Listed
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array, Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.segmentation import Segmentation, as_label_map, is_cut

LabelSource: TypeAlias = str | Path | Image | Segmentation | Mesh | Mapping[str, Mesh | Path]


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Structures, each made of pieces that do not overlap, so that any union of them is exact."""

    labels: tuple[Label, ...]
    names: tuple[str, ...]
    """'' where the source gives none."""
    axes: Axes
    pieces: Moments
    piece_owners: Array
    """(pieces, layers): the structures that hold each piece, by position, padded with -1."""
    origin: Array
    """For each structure, 'voxels', 'surface', 'table' or 'union'. Only voxels reveal overlaps."""
    voxel_mm3: float | None = None
    """Of the label map, if there is one."""

    def union(self, labels: Collection[Label]) -> Axes | None:
        """The axes of all these structures together, or None if the subject has none of them."""
        chosen = [n for n, label in enumerate(self.labels) if label in labels]
        if len(chosen) <= 1:
            return self.axes[chosen] if chosen else None
        if "surface" in self.origin[chosen]:
            warn("A union with a closed surface is right only if its members do not overlap.")
        return Axes.of(self.pieces[np.isin(self.piece_owners, chosen).any(axis=1)].union())

    def to_arrays(self) -> dict[str, Array]:
        """As few arrays as possible, since each costs a checkpoint a third of a millisecond."""
        words = json.dumps([self.labels, self.names, self.origin.tolist(), self.voxel_mm3])
        return {
            "words": np.frombuffer(words.encode(), np.uint8),
            "axes": self.axes.records(),
            "pieces": self.pieces.records(),
            "piece_owners": self.piece_owners,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Anatomy":
        labels, names, origin, voxel_mm3 = json.loads(arrays["words"].tobytes())
        return cls(
            labels=tuple(labels),
            names=tuple(names),
            axes=Axes.from_records(arrays["axes"]),
            pieces=Moments.from_records(arrays["pieces"]),
            piece_owners=arrays["piece_owners"],
            origin=np.array(origin),
            voxel_mm3=voxel_mm3,
        )


def load(source: LabelSource) -> Segmentation | dict[str, Mesh]:
    """Voxels, or closed surfaces by name."""
    if isinstance(source, str | Path):
        source = read_mesh(Path(source)) if is_mesh_file(Path(source)) else read_labels(source)
    if is_foreign(source):
        return read_labels(source)
    if isinstance(source, Image):
        return Segmentation((as_label_map(source),))
    if isinstance(source, Segmentation):
        return source
    if isinstance(source, Mesh):
        return {"surface": source}
    if not isinstance(source, Mapping):
        raise InputError(f"{source!r} is not a label map, a segmentation or a closed surface.")
    return load_meshes(source)


def load_meshes(sources: Mapping[str, Mesh | Path]) -> dict[str, Mesh]:
    return {name: m if isinstance(m, Mesh) else read_mesh(m) for name, m in sources.items()}


def measure(source: LabelSource) -> Anatomy:
    loaded = load(source)
    if isinstance(loaded, Segmentation):
        return _of_voxels(loaded)
    where = f"{source}" if isinstance(source, str | Path) else None
    moments = Moments.stack(
        [mesh_moments(mesh, where or f"The surface '{name}'") for name, mesh in loaded.items()]
    )
    areas = np.array([mesh_area_mm2(mesh) for mesh in loaded.values()])
    axes = replace(Axes.of(moments), surface_area_mm2=areas)
    return _separate(tuple(loaded), tuple(loaded), axes, moments, "surface")


def _of_voxels(segmentation: Segmentation) -> Anatomy:
    if len(segmentation.layers) == 1:
        values, pieces = label_moments(segmentation.layers[0])
        layer_values = values[:, None]
    else:
        layer_values, pieces = _overlap_pieces(segmentation.layers)
    labels = np.unique(layer_values[layer_values != 0])
    if not labels.size:
        raise InputError(
            "The label map is empty: every voxel is zero. Check the step that made it."
        )
    owners = np.where(layer_values == 0, -1, np.searchsorted(labels, layer_values))
    if len(segmentation.layers) > 1:
        wholes = Moments.stack(
            [pieces[(owners == n).any(axis=1)].union() for n in range(len(labels))]
        )
    else:
        wholes = pieces
    names = tuple(segmentation.names.get(label, "") for label in labels.tolist())
    if empty := [name for label, name in segmentation.names.items() if label not in labels]:
        warn(f"These segments are empty, and count as missing: {', '.join(empty)}.")
    if any(map(is_cut, segmentation.layers)):
        warn("Its labels are cut by the edge of the field of view, so some sizes are too small.")
    origin = np.full(len(labels), "voxels")
    voxel_mm3 = round(float(segmentation.layers[0].voxel_volume_mm3), 4)
    return Anatomy(
        tuple(labels.tolist()), names, Axes.of(wholes), pieces, owners, origin, voxel_mm3
    )


def _overlap_pieces(layers: Sequence[Image]) -> tuple[Array, Moments]:
    """A piece for each combination of labels that some voxel has."""
    first = layers[0]
    for layer in layers:
        if layer.shape != first.shape or not np.allclose(
            layer.voxel_to_world, first.voxel_to_world
        ):
            raise InputError("The layers of a segmentation must share one grid.")
    labelled = np.logical_or.reduce([layer.data != 0 for layer in layers])
    columns = [layer.data[labelled].astype(np.int64) for layer in layers]
    code = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, which = np.unique(column, return_inverse=True)
        _, example, code = np.unique(
            code * len(values) + which, return_index=True, return_inverse=True
        )
    pieces = np.zeros(first.shape, np.int32)
    pieces[labelled] = code + 1
    return np.stack([c[example] for c in columns], axis=1), label_moments(first.with_data(pieces))[
        1
    ]


def from_table(listed: Sequence[Listed]) -> Anatomy:
    if not listed:
        raise InputError("It has no volume above zero. Check its rows.")
    volumes = np.array([entry.volume_mm3 for entry in listed])
    centers = np.array([entry.center_mm for entry in listed])
    distances = np.array([entry.distances_mm for entry in listed])
    directions = np.reshape([entry.directions for entry in listed], (-1, 3, 3))
    vectors = directions * distances[:, :, None]
    return _separate(
        tuple(entry.label for entry in listed),
        tuple(entry.name for entry in listed),
        Axes(volumes, centers, distances, directions, np.full(len(listed), np.nan)),
        Moments(volumes, centers, vectors.transpose(0, 2, 1) @ vectors),
        "table",
    )


def from_union(name: str, axes: Axes) -> Anatomy:
    """A structure that others make up, and which therefore has no pieces of its own."""
    nothing = Moments(np.empty(0), np.empty((0, 3)), np.empty((0, 3, 3)))
    return Anatomy((name,), (name,), axes, nothing, np.empty((0, 1), int), np.array(["union"]))


def _separate(
    labels: tuple[Label, ...], names: tuple[str, ...], axes: Axes, moments: Moments, origin: str
) -> Anatomy:
    count = len(labels)
    return Anatomy(labels, names, axes, moments, np.arange(count)[:, None], np.full(count, origin))


def combine(first: Anatomy, second: Anatomy) -> Anatomy:
    """The structures of both."""
    if shared := set(first.labels) & set(second.labels):
        raise InputError(f"Two structures are called '{shared.pop()}'. Rename one.")
    shifted = np.where(second.piece_owners < 0, -1, second.piece_owners + len(first.labels))
    width = max(first.piece_owners.shape[1], shifted.shape[1])
    owners = [
        np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values=-1)
        for part in (first.piece_owners, shifted)
    ]
    return Anatomy(
        first.labels + second.labels,
        first.names + second.names,
        Axes.stack([first.axes, second.axes]),
        Moments.stack([first.pieces, second.pieces]),
        np.concatenate(owners),
        np.concatenate([first.origin, second.origin]),
        first.voxel_mm3 or second.voxel_mm3,
    )
