"""The text matrices of FSL, FreeSurfer, MINC, AFNI and MRtrix, each made fixed-to-moving."""

import re
from pathlib import Path

import numpy as np

from brainnorm.io.freesurfer_geometry import read_volume_info
from brainnorm.io.transforms.stored import AFNI, TKREGISTER, StoredTransform
from brainnorm.problems import InputError, warn
from brainnorm.space.image import LPS_TO_RAS, Array, Image
from brainnorm.space.transform import Affine, chain

_LTA_VOXELS, _LTA_RAS = 0, 1
# What recon-all calls its transforms to MNI305. FreeSurfer 8 no longer says so inside the file.
_TALAIRACH = re.compile(r"(.*[_.-])?talairach(\.auto|_with_skull(_2)?)?(\.xfm|\.lta|\.xfm\.lta)")
_VOLUME_SPACES = {
    "MNI305": re.compile(r"mni305[^/]*$|fsaverage\d?/mri/[^/]+$|rb_all[^/]*\.gca$"),
    "MNI152": re.compile(r"(^|/)(mni152_t1|mni_icbm152|(tpl-|[^/]*space-)mni152)[^/]*$"),
}


def number_rows(text: str) -> list[list[float]]:
    """The lines that are not comments, or nothing unless all hold only numbers."""
    lines = (line.partition("#")[0].split() for line in text.splitlines())
    try:
        return [[_number(word) for word in words] for words in lines if words]
    except (ValueError, OverflowError):
        return []


def _number(word: str) -> float:
    """Some builds of FSL write hexadecimal, such as 0x1.8p+1 for 3."""
    return float.fromhex(word) if "0x" in word.lower() else float(word)


def checked(numbers: Array | list, path: Path) -> Affine:
    """A matrix from its 12 or 16 numbers, row by row."""
    rows = np.array(numbers, float).reshape(-1, 4)
    if len(rows) == 4 and not np.allclose(rows[3], [0, 0, 0, 1], atol=1e-4):
        raise InputError(f"{path} is not an affine matrix: its last row must be 0 0 0 1.")
    if not np.isfinite(rows).all() or abs(np.linalg.det(rows[:3, :3])) < 1e-9:
        raise InputError(f"The matrix in {path} is not invertible. Register the scans again.")
    return Affine(np.vstack([rows[:3], [0, 0, 0, 1]]))


def from_xfm(text: str, path: Path) -> StoredTransform:
    """The file maps moving points to fixed ones, through each of its parts in turn."""
    steps = []
    for part in re.sub(r"%.*", "", text).split("Transform_Type")[1:]:
        if re.match(r"\s*=\s*(?!Linear)\w+\s*;", part):
            raise InputError(
                f"{path} is a nonlinear MINC transform, and only linear ones are read. Convert it "
                "to an ITK displacement field."
            )
        # Without its semicolon, the last number may have lost digits.
        numbers, _ = re.split(r"Linear_Transform\s*=", part)[1].split(";", 1)
        step = checked(np.array(numbers.split(), float).reshape(3, 4), path)
        steps.append(step if re.search(r"Invert_Flag\s*=\s*True", part) else step.inverse())
    if not steps:
        raise InputError(f"{path} holds no transform. Copy or make it again.")
    volumes = re.search(r"^%.* src (\S+) dst (\S+)", text, re.MULTILINE)
    moving_space, fixed_space = _spaces(path, *(volumes.groups() if volumes else ("", "")))
    fixed_space = "MNI305" if "avi2talxfm" in text else fixed_space
    return StoredTransform(chain(*reversed(steps)), None, None, fixed_space, moving_space)


def _spaces(path: Path, moving_file: str, fixed_file: str) -> tuple[str, str]:
    """The moving and fixed spaces, by the volumes that FreeSurfer names or else by its own name."""
    moving, fixed = (
        next((space for space, known in _VOLUME_SPACES.items() if known.search(file.lower())), "")
        for file in (moving_file, fixed_file)
    )
    is_talairach = not (moving or fixed) and _TALAIRACH.fullmatch(path.name)
    return moving, "MNI305" if is_talairach and "inv" not in path.name else fixed


def from_lta(text: str, path: Path) -> StoredTransform:
    """The file calls the fixed and moving grids dst and src."""
    head, *volumes = re.split(r"(?:src|dst) volume info", text)
    kind = int(re.findall(r"^[ \t]*type\s*=\s*(\d+)", head, re.MULTILINE)[0])
    if kind not in (_LTA_VOXELS, _LTA_RAS) or not re.search(r"nxforms\s*=\s*1\b", head):
        raise InputError(
            f"{path} is not one voxel-to-voxel or RAS-to-RAS matrix. "
            "Convert it with `lta_convert --outlta`."
        )
    numbers = re.split(r"^[ \t]*1 4 4\s*$", head, flags=re.MULTILINE)[1].split()[:16]
    matrix = checked(np.array(numbers, float).reshape(4, 4), path).matrix
    moving, fixed = map(read_volume_info, (*volumes, "", "")[:2])
    if kind == _LTA_VOXELS:
        if fixed is None or moving is None:
            raise InputError(
                f"{path} maps voxels but does not describe both volumes. "
                "Add them with `lta_convert --src --trg`."
            )
        matrix = fixed.voxel_to_world @ matrix @ moving.world_to_voxel
    named = (re.search(r"^filename *= *(.*?)\s*$|\Z", v, re.MULTILINE) for v in (*volumes, "", ""))
    moving_space, fixed_space = _spaces(path, *[(n and n[1]) or "" for n in named][:2])
    return StoredTransform(Affine(matrix).inverse(), fixed, moving, fixed_space, moving_space)


def from_register_dat(text: str, path: Path, moving: Image | None) -> StoredTransform | None:
    """A subject, two voxel sizes, a brightness, and a matrix from its anatomy to another scan."""
    subject, *lines = [line.strip() for line in text.splitlines() if line.strip()] or [""]
    rows = number_rows("\n".join(lines[:7]))
    if [len(row) for row in rows] != [1, 1, 1, 4, 4, 4, 4]:
        return None
    if lines[7:8] != ["round"]:
        warn(
            f"{path} is from the old tkregister, which truncated voxel indices, so it may be half "
            "a voxel off. Check the result, or register again with bbregister."
        )
    sizes_mm = [rows[0][0], rows[1][0]]
    if moving and not np.allclose(sizes_mm, moving.spacing_mm[::2], rtol=0.01):
        warn(
            f"{path} was made for voxels of {sizes_mm[0]:g} mm and slices of {sizes_mm[1]:g} mm, "
            "which the moving image does not have. Check --fixed and --moving."
        )
    space = "MNI305" if subject == "fsaverage" else ""
    return StoredTransform(checked(rows[3:], path), fixed_space=space, coordinates=TKREGISTER)


def from_afni(text: str, path: Path) -> StoredTransform:
    """The file maps base points to source points in LPS, as if neither image were oblique."""
    rows = number_rows(text)
    numbers = [number for row in rows for number in row]
    is_one_matrix = [len(row) for row in rows] in ([12], [1] * 12, [4] * 3, [4] * 4)
    if not is_one_matrix or "parameters" in text.lower() or ".param." in path.name:
        raise InputError(f"{path} is not a single AFNI matrix. Save one with -1Dmatrix_save.")
    matrix = LPS_TO_RAS @ checked(numbers, path).matrix @ LPS_TO_RAS
    return StoredTransform(Affine(matrix), coordinates=AFNI)


def from_mrtrix(text: str, path: Path) -> StoredTransform | None:
    """The file maps fixed points to moving ones in RAS. Only its comments tell it from FSL's."""
    if not re.search(r"^# *(command_history|centre):", text, re.MULTILINE):
        return None
    return StoredTransform(checked(np.reshape(number_rows(text), (-1, 4))[:4], path))
