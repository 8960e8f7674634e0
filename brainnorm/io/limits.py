"""Sizes far above real use, beyond which an input is refused before its data are read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from brainnorm.problems import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    things: str
    remedy: str

    def check(self, count: float, where: str | Path, shown: str = "") -> None:
        if count > self.most:
            raise InputError(
                f"{where} has {shown or format(count, ',.0f')} {self.things}, and the limit is "
                f"{self.most:,}. {self.remedy}"
            )


VOXELS = Limit(1024**3, "voxels", "If its header is right, crop or downsample it.")
FIELD_OF_VIEW = Limit(
    5_000, "mm along one side", "Correct the voxel size or the unit in its header."
)
VERTICES = Limit(10_000_000, "vertices", "If its header is right, decimate it.")
POINTS = Limit(1_000_000, "points", "Split the list.")
LANDMARKS = Limit(5_000, "thin-plate landmarks", "Convert it to a grid transform in Slicer.")
SUBJECTS = Limit(100_000, "subjects", "Split the cohort.")
PATIENTS = Limit(5_000, "patients", "Every pair of them is compared, so split the study.")
SITES_OF_SUBJECT = Limit(5_000, "sites", "Check that these are stimulation sites.")
SITES_OF_STUDY = Limit(100_000, "sites in all", "Split the study.")
COLUMNS = Limit(50_000, "columns", "Remove those that are not needed.")
CELLS = Limit(100_000_000, "cells", "Remove the rows and columns that are not needed.")
FILE_BYTES = Limit(1_000_000_000, "bytes", "Check that it is the file you meant.")
"""Of a file that is read whole, which is any but an image or a warp; unpacked, if it is packed."""


def check_image_size(path: Path, shape: Sequence[int]) -> None:
    count = math.prod(abs(int(length)) for length in shape)
    VOXELS.check(count, path, " × ".join(map(str, shape)))
