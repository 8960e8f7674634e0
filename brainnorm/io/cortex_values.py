"""What files hold for each vertex of a cortex: parcels, measures and flat patches."""

import gzip
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.problems import InputError, listing
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh

_NOT_CORTEX = {"", "???", "unknown", "corpuscallosum", "medialwall", "none", "background"}
_LONGEST_PATCH_EDGE = 5
_LABEL_ARRAYS = ("parcels", "parcellation", "labels", "label", "aparc", "annotation")


@dataclass(frozen=True, eq=False)
class Parcellation:
    """Vertex v lies in the parcel `names[labels[v]]`. Label 0, named '', is outside any parcel.

    Parcels of different cortices are matched by name.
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
            if not is_cortex(name):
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


def is_cortex(name: str) -> bool:
    return name.lower().replace("_", "").replace(" ", "") not in _NOT_CORTEX


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # nibabel raises many kinds for a damaged file, even the base one.
        raise InputError(
            f"{path} cannot be read as {kind} ({error}). Check that it is complete."
        ) from error


def _is_gifti(path: Path) -> bool:
    return path.name.lower().endswith((".gii", ".gii.gz"))


def _gifti(path: Path) -> Any:
    from nibabel.gifti import GiftiImage

    content = path.read_bytes()
    return GiftiImage.from_bytes(
        gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    )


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
    from nibabel.freesurfer import read_morph_data

    with _reading(path, "values at vertices"):
        values = _gifti(path).darrays[0].data if _is_gifti(path) else read_morph_data(path)
    return _one_for_each_vertex(values, count, path).astype(float)


def holds_vertex_labels(path: Path) -> bool:
    return _is_gifti(path) or path.suffix.lower() in (".annot", ".vtk", ".vtp")


def read_parcellation(
    path: Path, count: int, names: Mapping[int, str] | None = None
) -> Parcellation:
    """An `.annot`, a GIFTI label file, or the point data of a VTK mesh."""
    from nibabel.freesurfer import read_annot

    own: dict[int, str]
    with _reading(path, "a parcellation"):
        if path.suffix.lower() == ".annot":
            colours, table, raw_names = read_annot(path, orig_ids=True)
            # nibabel's own look-up gives a neighbouring parcel to a colour the table lacks.
            rows = {int(colour): row for row, colour in reversed(list(enumerate(table[:, 4])))}
            values = np.array([rows.get(colour, -1) for colour in colours.tolist()])
            own = {row: name.decode(errors="replace") for row, name in enumerate(raw_names)}
        elif _is_gifti(path):
            image = _gifti(path)
            values, own = image.darrays[0].data, image.labeltable.get_labels_as_dict()
        elif (found := vtk_labels(path)) is not None:
            values, own = found
        else:
            raise InputError(f"{path} has no labels in its point data. Name that array 'parcels'.")
    values = _one_for_each_vertex(values, count, path)
    if (values != np.rint(values)).any():
        raise InputError(f"{path} has fractional values, so it is a measure, not a parcellation.")
    return Parcellation.of(values, own or names)


def vtk_labels(path: Path) -> tuple[Array, dict[int, str]] | None:
    """The point array named as labels, else the only one of whole numbers or of text."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOLegacy import vtkPolyDataReader
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    if path.suffix.lower() == ".vtp":
        reader = vtkXMLPolyDataReader()
    else:
        reader = vtkPolyDataReader()
        reader.ReadAllScalarsOn()
    reader.SetFileName(str(path))
    reader.Update()
    data = reader.GetOutput().GetPointData()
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
    with _reading(path, "a FreeSurfer patch"):
        content = path.read_bytes()
        version, count = np.frombuffer(content, ">i4", 2).tolist()
        if version >= 0:  # The old format has no version, and hundredths of a millimetre.
            rows = np.frombuffer(content, [("vertex", ">i4"), ("at", ">i2", 3)], version, 4)
        else:
            rows = np.frombuffer(content, [("vertex", ">i4"), ("at", ">f4", 3)], count, 8)
    # Numbers start at 1, and are negative on the border.
    numbers = np.abs(rows["vertex"]) - 1
    vertices = np.zeros(surface.vertices_mm.shape)
    kept = np.isin(surface.faces, numbers).all(axis=1)
    if not kept.any() or numbers.min() < 0 or numbers.max() >= len(vertices):
        raise InputError(f"{path} is not a patch of this surface. Give one of the same subject.")
    vertices[numbers] = rows["at"] / (100 if version >= 0 else 1)
    # A face whose corners lie on both banks of a cut is no part of the patch.
    faces = surface.faces[kept]
    longest = np.linalg.norm(vertices[faces] - vertices[faces[:, [1, 2, 0]]], axis=2).max(axis=1)
    return Mesh(vertices, faces[longest < _LONGEST_PATCH_EDGE * np.median(longest)])
