"""How an image file names its space: by NIfTI's xform code, and by a note in its header."""

import re
from pathlib import Path

from brainnorm.space.names import ALIGNED, TALAIRACH, TEMPLATE, is_talairach, mni_family

HEADER_KEY = "brainnorm_space"
"""In NRRD, MetaImage and GIFTI files."""

_SCANNER = 1
_NAMES = {2: ALIGNED, 3: TALAIRACH, 4: "MNI152", 5: TEMPLATE}
_GENERATION = re.compile(r"MNI152(Lin|NLin(6|2009[abc])(Sym|Asym))")
_BIDS_SPACE = re.compile(r"(?:^tpl|(?:^|_)space)-([^_.]+)")
# Templates whose headers do not name their space.
_TEMPLATE_FILES = {
    "MNI305": re.compile(r"/(mni305\.cor|average305_t1_tal_lin|fsaverage\d?/mri/[^/]+)\.[^/]+$"),
    "MNI152": re.compile(
        r"/mni_icbm152_[a-z12]+_tal_nlin_a?sym_09[abc](_mask|_converted)?\.[^/]+$"
    ),
}


def nifti_code(space: str) -> int:
    if mni_family(space) == "MNI152":
        return 4
    return 3 if is_talairach(space) else {"": _SCANNER, ALIGNED: 2}.get(space, 5)


def nifti_note(space: str) -> bytes:
    """For the header's description, if the code alone does not give the name."""
    return b"" if space in ("", *_NAMES.values()) else f"space={space}".encode()[:79]


def from_nifti(code: int, description: bytes) -> str:
    """A note counts only while the code agrees, since other programs copy it to their output."""
    noted = re.fullmatch(r"space=(.+)", description.decode(errors="ignore"))
    return noted[1] if noted and nifti_code(noted[1]) == code else _NAMES.get(code, "")


def refined_by_name(space: str, path: Path) -> str:
    """Add what the file's name tells.

    ANTs marks every image as the scanner's, and NIfTI has no code that tells MNI305 from MNI152.
    """
    if space not in ("", *_NAMES.values()):
        return space
    whole = path.absolute().as_posix()
    named = next((name for name, known in _TEMPLATE_FILES.items() if known.search(whole)), "")
    if entities := _BIDS_SPACE.findall(path.name):
        named = entities[-1]
    if mni_family(named) not in ("", space):
        return named
    generation = _GENERATION.search(path.name)
    return generation[0] if generation and space == "MNI152" else space
