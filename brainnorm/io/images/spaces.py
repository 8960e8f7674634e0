"""How an image file names its space, where NIfTI's header does not: by a key, or by its name."""

import re
from pathlib import Path

from brainnorm.space.names import mni_family
from brainnorm.space.nifti import XFORM_NAMES

HEADER_KEY = "brainnorm_space"
"""In NRRD, MetaImage and GIFTI files."""

_GENERATION = re.compile(r"MNI152(Lin|NLin(6|2009[abc])(Sym|Asym))")
_BIDS_SPACE = re.compile(r"(?:^tpl|(?:^|_)space)-([^_.]+)")
# Templates whose headers do not name their space.
_TEMPLATE_FILES = {
    "MNI305": re.compile(r"/(mni305\.cor|average305_t1_tal_lin|fsaverage\d?/mri/[^/]+)\.[^/]+$"),
    "MNI152": re.compile(
        r"/mni_icbm152_[a-z12]+_tal_nlin_a?sym_09[abc](_mask|_converted)?\.[^/]+$"
    ),
}


def refined_by_name(space: str, path: Path) -> str:
    """Add what the file's name tells.

    ANTs marks every image as the scanner's, and NIfTI has no code that tells MNI305 from MNI152.
    """
    if space not in ("", *XFORM_NAMES.values()):
        return space
    whole = path.absolute().as_posix()
    named = next((name for name, known in _TEMPLATE_FILES.items() if known.search(whole)), "")
    if entities := _BIDS_SPACE.findall(path.name):
        named = entities[-1]
    if mni_family(named) not in ("", space):
        return named
    generation = _GENERATION.search(path.name)
    return generation[0] if generation and space == "MNI152" else space
