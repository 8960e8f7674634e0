"""The model file: a NumPy `.npz` archive of plain arrays and a JSON header, with no pickle."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import reference
from brainnorm.io.arrays import write_arrays
from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import check_archive, reading
from brainnorm.io.limits import check_image_size
from brainnorm.lifespan.maps import CLASSES, T1, Grid
from brainnorm.lifespan.model import MapModel, Model
from brainnorm.lifespan.predictors import Predictor
from brainnorm.lifespan.splines import Cubics
from brainnorm.problems import InputError
from brainnorm.space.image import Array

FILE_NAME = "model.npz"
BUILT_IN = reference.FOLDER / "lifespan.npz"
FORMAT = "brainnorm-lifespan-model"
FORMAT_VERSION = 1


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
        "maps": model.names,
    }
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for name, fitted in model._maps.items():
        cubics = fitted.cubics
        arrays |= {
            f"{name}/mean_differences": _packed(np.diff(fitted.mean, prepend=0)),
            f"{name}/sizes": fitted.sizes,
            f"{name}/functions": _packed(fitted.functions),
            f"{name}/coefficients": _packed(fitted.coefficients),
            f"{name}/columns": _packed(cubics.column),
            f"{name}/knots": np.array([cubics.low, cubics.knot, cubics.high]),
            f"{name}/centres": fitted.centres,
        }
    with atomic_path(path) as partial:
        write_arrays(arrays, partial, compressed=True)


def read_model(path: str | Path | None = None) -> Model:
    """Read the output folder of `lifespan fit`, or the `model.npz` in it.

    With no path, read the built-in model: adults of one 3 T scanner, and no children.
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


def _map_model(stored: Any, name: str, voxels: int, columns: int) -> MapModel:
    fitted = MapModel(
        _unpacked(stored[f"{name}/mean_differences"]).cumsum(),
        stored[f"{name}/sizes"].astype(np.uint8),
        _unpacked(stored[f"{name}/functions"]),
        _unpacked(stored[f"{name}/coefficients"]),
        Cubics(_unpacked(stored[f"{name}/columns"]), *stored[f"{name}/knots"]),
        stored[f"{name}/centres"],
    )
    cubics = fitted.cubics
    # The sparse product trusts its indices.
    if not (
        len(fitted.mean) == len(fitted.sizes) == voxels
        and len(fitted.functions) == len(fitted.coefficients) == fitted.sizes.sum()
        and len(cubics) == len(cubics.knot) == len(fitted.centres)
        and ((fitted.functions >= 0) & (fitted.functions < len(cubics))).all()
        and ((cubics.column >= 0) & (cubics.column < columns)).all()
    ):
        raise ValueError("arrays that do not match")
    return fitted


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
