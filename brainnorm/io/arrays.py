"""Named arrays in a `.npz` file, which `numpy.load` reads."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from brainnorm.space.image import Array


def write_arrays(arrays: Mapping[str, Array], path: Path, compressed: bool = False) -> None:
    """numpy 2.0's `savez` leaves its file open if the disk fills, and fails again on exit."""
    packing = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
    with zipfile.ZipFile(path, "w", packing) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
