"""The names of spaces, as images, points and transforms declare them."""

import re

import numpy as np

from brainnorm.problems import warn
from brainnorm.space.transform import Affine

ALIGNED = "aligned"
"""Registered to another image, whose space has no name."""
TEMPLATE = "template"
"""A template's own space, which is none of the standard ones."""
TALAIRACH = "Talairach"

# FreeSurfer's published matrix (its wiki's CoordinateSystems page, case 8).
_MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)
# SPM12's tissue priors were made from 549 IXI heads in MNI152, and BIDS names them so.
_MNI152 = re.compile(
    r"(mni)?icbm(152|2009).*|mni152.*|(mni)?colin27|ixi549|fslr|(spm\d*|fsl)?(mni)?"
)
_SURFACE_RAS = re.compile(r"(freesurfer|fs)?(tk(r|reg|register)?(ras)?|surf(ace)?ras)")


def _plain(space: str) -> str:
    return re.sub(r"[\W_]", "", space.lower()).removesuffix("space")


def mni_family(space: str) -> str:
    """'MNI305' or 'MNI152' for a space such as 'fsaverage' or 'MNI152NLin2009cAsym', else ''."""
    name = _plain(space)
    if name.startswith(("mni305", "fsaverage")):
        return "MNI305"
    return "MNI152" if name and name != "fsl" and _MNI152.fullmatch(name) else ""


def mni_conversion(source: str, target: str, things: str) -> Affine | None:
    """The map from MNI305 to MNI152 or back, if these spaces need one. It warns of `things`."""
    own, other = mni_family(source), mni_family(target)
    if other and is_talairach(source):
        warn(
            f"{things} in Talairach space were taken as {other}, though the two differ by up to a "
            "centimetre. Convert them first."
        )
    if not own or not other or own == other:
        return None
    warn(f"{things} in {source} were converted to {other} by FreeSurfer's matrix.")
    return Affine(_MNI305_TO_MNI152) if own == "MNI305" else Affine(_MNI305_TO_MNI152).inverse()


def is_surface_ras(space: str) -> bool:
    """Whether it is FreeSurfer's surface RAS, whose origin is the middle of the scan."""
    return _SURFACE_RAS.fullmatch(_plain(space)) is not None


def is_talairach(space: str) -> bool:
    return _plain(space) in ("talairach", "tal", "tlrc", "talairachtournoux")
