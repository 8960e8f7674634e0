"""The names of spaces, as images, points and transforms declare them."""

import re

ALIGNED = "aligned"
"""Registered to another image, whose space has no name."""
TEMPLATE = "template"
"""A template's own space, which is none of the standard ones."""
TALAIRACH = "Talairach"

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


def is_surface_ras(space: str) -> bool:
    """Whether it is FreeSurfer's surface RAS, whose origin is the middle of the scan."""
    return _SURFACE_RAS.fullmatch(_plain(space)) is not None


def is_talairach(space: str) -> bool:
    return _plain(space) in ("talairach", "tal", "tlrc", "talairachtournoux")
