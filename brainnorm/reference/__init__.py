"""The built-in reference: our average of adult heads, in MNI152's position and size."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from brainnorm.io.images import read_image
from brainnorm.io.printing import printable
from brainnorm.space.image import Array, Image

__all__ = ["Reference", "load_reference"]

FOLDER = Path(__file__).parent / "data"
IMAGES = ("t1", "head_mask", "intracranial_mask", "brain_mask", "labels")


@printable
@dataclass(frozen=True, eq=False)
class Reference:
    """Hold a T1 with its masks and labels, all on one grid.

    Attributes
    ----------
    t1 : Image
        Its brain has a mean of 100.
    head_mask, intracranial_mask, brain_mask, labels : Image
    names : mapping of int to str
        Of the labels.
    ac_pc_midline_mm : ndarray
        Rows: the anterior and posterior commissures, and a midline point above them.
    subjects : tuple of str
        The IXI subjects that it was made from. Measure accuracy on others.

    Examples
    --------
    >>> brainnorm.reference.load_reference().t1.to_nibabel()
    """

    t1: Image
    head_mask: Image
    intracranial_mask: Image
    brain_mask: Image
    labels: Image
    names: Mapping[int, str]
    ac_pc_midline_mm: Array
    subjects: tuple[str, ...] = ()


@functools.cache
def load_reference() -> Reference:
    """Load the built-in reference.

    Returns
    -------
    Reference
        The one shared copy, whose arrays are read-only.

    Examples
    --------
    >>> brainnorm.reference.load_reference().names[47]
    """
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
