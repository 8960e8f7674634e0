"""The built-in reference: our average of adult heads, in MNI152's position and size."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from brainnorm.io.images import read_image
from brainnorm.space.image import Array, Image

__all__ = ["Reference", "load_reference"]

FOLDER = Path(__file__).parent / "data"
IMAGES = ("t1", "head_mask", "intracranial_mask", "brain_mask", "labels")


@dataclass(frozen=True, eq=False)
class Reference:
    """Images on one grid. The T1's brain has a mean of 100."""

    t1: Image
    head_mask: Image
    intracranial_mask: Image
    brain_mask: Image
    labels: Image
    names: Mapping[int, str]
    ac_pc_midline_mm: Array
    """Rows: the anterior and posterior commissures, and a midline point above them."""
    subjects: tuple[str, ...] = ()
    """The IXI subjects that it was made from. Measure accuracy on others."""


@functools.cache
def load_reference() -> Reference:
    """The one shared copy, whose arrays are read-only."""
    about = json.loads((FOLDER / "reference.json").read_text(encoding="utf-8"))
    images = {
        name: replace(read_image(FOLDER / f"{name}.nii.gz"), space="MNI152") for name in IMAGES
    }
    for image in images.values():
        image.data.flags.writeable = False
    return Reference(
        **images,
        names={int(label): name for label, name in about["names"].items()},
        ac_pc_midline_mm=np.array(about["ac_pc_midline_mm"]),
        subjects=tuple(about["subjects"]),
    )
