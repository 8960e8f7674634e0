"""What files hold for each vertex of a cortex: parcels, measures and flat patches."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.io.files import read_bytes, reading
from brainnorm.io.printing import printable
from brainnorm.io.surfaces import by_vtk, gifti
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh

_NOT_CORTEX = {"", "???", "unknown", "corpuscallosum", "medialwall", "none", "background"}
_LONGEST_PATCH_EDGE = 5
_LABEL_ARRAYS = ("parcels", "parcellation", "labels", "label", "aparc", "annotation")


@printable
@dataclass(frozen=True, eq=False)
class Parcellation:
    """Say which parcel each vertex of a cortex lies in.

    Parcels of different cortices are matched by name.

    Parameters
    ----------
    labels : ndarray
        Vertex v lies in the parcel ``names[labels[v]]``.
    names : tuple of str
        Label 0, named '', is outside any parcel.

    Examples
    --------
    >>> brainnorm.surface.read_hemisphere("bert").parcellation.mask("insula")
    """

    labels: Array
    names: tuple[str, ...]

    @staticmethod
    def of(values: Array, names: Mapping[int, str] | None = None) -> "Parcellation":
        """From any numbering. Without `names`, each positive value is its own name."""
        present, which = np.unique(values, return_inverse=True)
        numbers = {"": 0}
        renumbered = []
        for value in present.astype(np.int64).tolist():
            name = (str(value) if value > 0 else "") if names is None else names.get(value, "")
            if not _is_cortex(name):
                name = ""
            renumbered.append(numbers.setdefault(name, len(numbers)))
        return Parcellation(np.array(renumbered)[which], tuple(numbers))

    def at(self, vertices: Array) -> "Parcellation":
        return Parcellation(self.labels[vertices], self.names)

    def names_at(self, vertices: Array) -> list[str]:
        return [self.names[label] for label in self.labels[vertices]]

    def mask(self, name: str) -> Array:
        if name not in self.names:
            raise InputError(f"There is no parcel '{name}'. Choose from {listing(self.names[1:])}.")
        return self.labels == self.names.index(name)


def _is_cortex(name: str) -> bool:
    return name.lower().replace("_", "").replace(" ", "") not in _NOT_CORTEX


def _one_for_each_vertex(values: Array, count: int, path: Path) -> Array:
    values = np.squeeze(values)
    if values.shape != (count,):
        raise InputError(
            f"{path} has {values.size} values but the surface has {count} vertices. "
            "Give files of the same subject and hemisphere."
        )
    if missing := np.count_nonzero(~np.isfinite(values)):
        raise InputError(f"{path} has {missing} NaN or infinite values. Make it again.")
    return values


def read_vertex_values(path: Path, count: int) -> Array:
    """A FreeSurfer `sulc` or `curv` file, or a GIFTI shape file."""
    with reading(path, "values at vertices"):
        values = gifti.load(path).darrays[0].data if gifti.is_gifti(path) else _read_morph(path)
    return _one_for_each_vertex(values, count, path).astype(float)


def _read_morph(path: Path) -> Array:
    content = read_bytes(path, "values at vertices")
    if content.startswith(b"\xff\xff\xff"):
        return np.frombuffer(content, ">f4", int.from_bytes(content[3:7]), offset=15)
    # The old format has three-byte counts, and hundredths.
    return np.frombuffer(content, ">i2", int.from_bytes(content[:3]), offset=6) / 100


def holds_vertex_labels(path: Path) -> bool:
    return gifti.is_gifti(path) or path.suffix.lower() in (".annot", ".vtk", ".vtp")


def read_parcellation(
    path: Path, count: int, names: Mapping[int, str] | None = None
) -> Parcellation:
    """An `.annot`, a GIFTI label file, or the point data of a VTK mesh."""
    own: dict[int, str]
    with reading(path, "a parcellation"):
        if path.suffix.lower() == ".annot":
            values, own = _read_annot(path)
        elif gifti.is_gifti(path):
            image = gifti.load(path)
            values, own = image.darrays[0].data, image.labeltable.get_labels_as_dict()
            # The HCP begins each name with its side.
            own = {n: re.sub(r"^[LR]_", "", name or "") for n, name in own.items()}
        elif (found := vtk_labels(path)) is not None:
            values, own = found
        else:
            raise InputError(f"{path} has no labels in its point data. Name that array 'parcels'.")
    values = _one_for_each_vertex(values, count, path)
    if (values != np.rint(values)).any():
        raise InputError(f"{path} has fractional values, so it is a measure, not a parcellation.")
    return Parcellation.of(values, own or names)


def _read_annot(path: Path) -> tuple[Array, dict[int, str]]:
    """Each vertex's colour, and each colour's name.

    nibabel gives parcels the wrong names where the colour table skips a number.
    """
    stream = io.BytesIO(read_bytes(path, "an annotation"))

    def numbers(count: int) -> list[int]:
        return np.frombuffer(stream.read(4 * count), ">i4").reshape(count).tolist()

    def text() -> str:
        (length,) = numbers(1)
        return stream.read(max(length, 0)).partition(b"\0")[0].decode(errors="replace")

    listed = np.reshape(numbers(2 * numbers(1)[0]), (-1, 2))
    colours = np.full(len(listed), -1)
    colours[listed[:, 0]] = listed[:, 1]
    has_table, count = numbers(2)
    # A negative count is a version, whose entries are numbered.
    numbered = count < 0
    if not has_table or (numbered and count != -2):
        raise ValueError("no known colour table")
    numbers(int(numbered))
    text()
    names: dict[int, str] = {}
    for _ in range(numbers(1)[0] if numbered else count):
        numbers(int(numbered))
        name, (red, green, blue, _) = text(), numbers(4)
        names.setdefault(red + (green << 8) + (blue << 16), name)
    if not names:
        raise ValueError("an empty colour table")
    return colours, names


def vtk_labels(path: Path) -> tuple[Array, dict[int, str]] | None:
    """The point array named as labels, else the only one of whole numbers or of text."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    data = by_vtk.read_poly_data(path).GetPointData()
    found = {}
    for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
        key = (array.GetName() or "").lower()
        if array.IsA("vtkStringArray"):
            texts = [array.GetValue(n) for n in range(array.GetNumberOfValues())]
            names, values = np.unique(texts, return_inverse=True)
            found[key] = values, dict(enumerate(names.tolist()))
        elif (values := vtk_to_numpy(array)).ndim == 1 and (values == np.rint(values)).all():
            found[key] = values.copy(), {}
    if named := [key for key in _LABEL_ARRAYS if key in found]:
        return found[named[0]]
    return next(iter(found.values())) if len(found) == 1 else None


def read_patch(path: Path, surface: Mesh) -> Mesh:
    """A binary FreeSurfer patch of this surface, with the faces whose corners it all holds."""
    with reading(path, "a FreeSurfer patch"):
        content = read_bytes(path, "a FreeSurfer patch")
        version, count = np.frombuffer(content, ">i4", 2).tolist()
        if version >= 0:  # The old format has no version, and hundredths of a millimetre.
            rows = np.frombuffer(content, [("vertex", ">i4"), ("at", ">i2", 3)], version, 4)
        else:
            rows = np.frombuffer(content, [("vertex", ">i4"), ("at", ">f4", 3)], count, 8)
    # Numbers start at 1, and are negative on the border.
    numbers = np.abs(rows["vertex"].astype(np.int64)) - 1
    vertices = np.zeros(surface.vertices_mm.shape)
    kept = np.isin(surface.faces, numbers).all(axis=1)
    if not kept.any() or numbers.min() < 0 or numbers.max() >= len(vertices):
        raise InputError(f"{path} is not a patch of this surface. Give one of the same subject.")
    if not np.isfinite(rows["at"]).all():
        raise InputError(f"{path} has vertices that are not numbers. Make it again.")
    vertices[numbers] = rows["at"] / (100 if version >= 0 else 1)
    # A face whose corners lie on both banks of a cut is no part of the patch.
    faces = surface.faces[kept]
    longest = np.linalg.norm(vertices[faces] - vertices[faces[:, [1, 2, 0]]], axis=2).max(axis=1)
    return Mesh(vertices, faces[longest < _LONGEST_PATCH_EDGE * np.median(longest)])
