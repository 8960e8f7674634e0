"""The model file: a NumPy `.npz` archive of plain arrays and a JSON header, with no pickle."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import reference
from brainnorm.io.arrays import write_arrays
from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import check_archive, reading
from brainnorm.io.limits import check_image_size
from brainnorm.lifespan.maps import CLASSES, T1, Grid, reference_grid
from brainnorm.lifespan.model import FittedMap, MapModel, Model, PooledMap
from brainnorm.lifespan.predictors import Predictor
from brainnorm.lifespan.splines import Cubics
from brainnorm.problems import InputError
from brainnorm.space.image import Array

FILE_NAME = "model.npz"
BUILT_IN = reference.FOLDER / "lifespan.npz"
FORMAT = "brainnorm-lifespan-model"
FORMAT_VERSION = 2
"""Version 2 added the name of the space, and maps that are pooled."""


def write_model(model: Model, path: Path) -> None:
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "subjects": model.subjects,
        "option": model.option,
        "note": model.note,
        "thin_ages": model.thin_ages,
        "predictors": [asdict(predictor) for predictor in model.predictors],
        "shape": model._grid.shape,
        "voxel_to_world": model._grid.voxel_to_world.tolist(),
        "space": model._grid.space,
        "maps": model.names,
    }
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for name, fitted in model._maps.items():
        cubics = fitted.cubics
        arrays |= {
            f"{name}/mean_differences": _packed(np.diff(fitted.mean, prepend=0)),
            f"{name}/columns": _packed(cubics.column),
            f"{name}/knots": np.array([cubics.low, cubics.knot, cubics.high]),
            f"{name}/centres": fitted.centres,
        }
        if isinstance(fitted, PooledMap):
            differences = np.diff(fitted.coefficients.astype(np.int64).ravel(), prepend=0)
            arrays[f"{name}/coefficient_differences"] = _packed(differences)
            arrays[f"{name}/mixing"] = fitted.mixing
        else:
            arrays[f"{name}/sizes"] = fitted.sizes
            arrays[f"{name}/functions"] = _packed(fitted.functions)
            arrays[f"{name}/coefficients"] = _packed(fitted.coefficients)
    with atomic_path(path) as partial:
        write_arrays(arrays, partial, compressed=True)


def read_model(path: str | Path | None = None) -> Model:
    """Read a lifespan model.

    Parameters
    ----------
    path : path, optional
        The output folder of `lifespan fit`, or the `model.npz` in it. The default is the built-in
        model: adults of one 3 T scanner, and no children.

    Returns
    -------
    Model

    Examples
    --------
    >>> brainnorm.lifespan.read_model().age_range
    """
    path = BUILT_IN if path is None else path
    path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give the output folder of `lifespan fit`.")
    with reading(path, "a lifespan model"):
        check_archive(path)
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            return _model(stored, path)


def _model(stored: Any, path: Path) -> Model:
    header = json.loads(stored["header"].tobytes())
    if header["format"] != FORMAT:
        raise ValueError("another format")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer BrainNorm. Upgrade to read it.")
    check_image_size(path, header["shape"])
    grid = Grid(tuple(header["shape"]), np.array(header["voxel_to_world"], float))
    grid = replace(grid, space=str(header.get("space") or _space_of(grid)))
    predictors = tuple(
        Predictor(**p | {"levels": tuple(p["levels"])}) for p in header["predictors"]
    )
    if predictors[0].name != "age" or not set(header["maps"]) <= {*CLASSES, T1}:
        raise ValueError("unknown contents")
    columns = sum(predictor.width for predictor in predictors)
    return Model(
        predictors,
        int(header["subjects"]),
        int(header["option"]),
        tuple((low, high) for low, high in header["thin_ages"]),
        grid,
        {name: _map_model(stored, name, grid.size, columns) for name in header["maps"]},
        str(header.get("note", "")),
    )


def _space_of(grid: Grid) -> str:
    """Version 1 named no space. A model of raw scans is on the reference's grid."""
    own = reference_grid()
    same = grid.shape == own.shape and np.allclose(grid.voxel_to_world, own.voxel_to_world)
    return own.space if same else grid.space


def _map_model(stored: Any, name: str, voxels: int, columns: int) -> FittedMap:
    mean = _unpacked(stored[f"{name}/mean_differences"]).cumsum()
    cubics = Cubics(_unpacked(stored[f"{name}/columns"]), *stored[f"{name}/knots"])
    centres = stored[f"{name}/centres"]
    _require(len(mean) == voxels and len(cubics) == len(cubics.knot) == len(centres))
    _require(((cubics.column >= 0) & (cubics.column < columns)).all())
    if f"{name}/mixing" in stored:
        mixing = stored[f"{name}/mixing"].astype(float)
        _require(mixing.shape[1:] == (len(cubics),) and np.isfinite(mixing).all())
        steps = _unpacked(stored[f"{name}/coefficient_differences"]).cumsum().astype(np.float32)
        return PooledMap(mean, steps.reshape(len(mixing), voxels), cubics, mixing, centres)
    sizes = stored[f"{name}/sizes"].astype(np.uint8)
    functions, coefficients = (
        _unpacked(stored[f"{name}/{n}"]) for n in ("functions", "coefficients")
    )
    # The sparse product trusts its indices.
    _require(len(sizes) == voxels and len(functions) == len(coefficients) == sizes.sum())
    _require(((functions >= 0) & (functions < len(cubics))).all())
    return MapModel(mean, sizes, functions, coefficients, cubics, centres)


def _require(sound: Any) -> None:
    if not sound:
        raise ValueError("arrays that do not match")


def _packed(numbers: Array) -> Array:
    """Integers 0, −1, 1, −2… as 0, 1, 2, 3…, with a row for each byte, which deflates well."""
    folded = np.where(numbers < 0, -2 * numbers - 1, 2 * numbers).astype("<i8")
    count = max(1, (int(folded.max(initial=0)).bit_length() + 7) // 8)
    return np.ascontiguousarray(folded.view(np.uint8).reshape(-1, 8)[:, :count].T)


def _unpacked(rows: Array) -> Array:
    folded = np.zeros(rows.shape[1], np.int64)
    for row in rows[::-1]:
        folded <<= 8
        folded |= row
    return (folded >> 1) ^ -(folded & 1)
