"""What a cohort can be warped to: an MNI space, an image, or a template or priors of our own."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np

from brainnorm import registration
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.head import Analysis
from brainnorm.head.fit import fit_to_reference
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.lesion_search import FIND_LESIONS
from brainnorm.io.images import ImageSource, is_foreign, read_image
from brainnorm.io.limits import check_image_size
from brainnorm.normalization import templateflow
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.reference import Reference
from brainnorm.reference.mni import GREY, MNI, MNI6, WHITE, load_mni, mni_to_atlas, reference_of
from brainnorm.space.grids import empty_grid, regrid
from brainnorm.space.image import Image
from brainnorm.space.names import ALIGNED, TEMPLATE
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine, Transform, chain
from brainnorm.space.volumes.grid import Grid, blur

TargetSource: TypeAlias = ImageSource

BUILT_IN = {"mni": MNI, "mni6": MNI6}
# How bright each tissue is in the T1 that stands in for priors without one.
_BRIGHTNESS = {"gm": 0.65, "wm": 1.0, "csf": 0.2}


@dataclass(frozen=True, eq=False)
class Target:
    """`anatomy` holds its T1, masks and labels, all on one grid that names the space."""

    name: str
    """As it was asked for."""
    description: str
    anatomy: Reference
    white_matter: Image
    to_reference: Affine | None
    """Roughly where its points lie in the built-in reference, if that is known."""
    file: Path | None = None
    """Its T1, if TemplateFlow chose that."""

    @property
    def space(self) -> str:
        return self.anatomy.t1.space

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN

    @property
    def to_atlas(self) -> Transform | None:
        """Where its points lie in the atlas of structures, if that is known."""
        return mni_to_atlas(self.space) if self.is_built_in else None

    def grid(self, voxel_size_mm: float | None = None) -> Image:
        """Its own, or one of another voxel size with the same first voxel and extent."""
        t1 = self.anatomy.t1
        if voxel_size_mm is None:
            return empty_grid(t1.shape, t1.voxel_to_world, t1.space)
        step = voxel_size_mm / t1.spacing_mm
        shape = np.floor((np.array(t1.shape) - 1) / step + 1e-3).astype(int) + 1
        check_image_size(Path("The output"), shape.tolist())
        return regrid(t1, np.zeros(3), shape, step)

    def register(
        self,
        moving: Image,
        settings: registration.Settings | None = None,
        *,
        fixed_mask: Image | None = None,
        moving_mask: Image | None = None,
        initial: Transform | None = None,
        threads: int | None = None,
    ) -> registration.Registration:
        """As `register`, with its T1 fixed. Without a `fixed_mask`, only the cranium counts."""
        anatomy = self.anatomy
        if fixed_mask is not None:
            anatomy = replace(anatomy, intracranial_mask=fixed_mask)
        return fit_to_reference(
            moving,
            settings,
            stripped=fixed_mask is None and Analysis(moving).stripped,
            mask=moving_mask,
            initial=initial,
            reference=anatomy,
            threads=threads,
        )

    @cached_property
    def coarse(self) -> tuple[Image, Image]:
        """Its T1 and brain mask at about 2 mm."""
        t1 = self.anatomy.t1
        i, j, k = step = np.maximum(np.rint(2 / t1.spacing_mm), 1).astype(int)
        values, mask = (image.data[::i, ::j, ::k] for image in (t1, self.anatomy.brain_mask))
        grid = regrid(t1, np.zeros(3), values.shape, step)
        return grid.with_data(values), grid.with_data(mask)


def is_named(text: str) -> bool:
    """Whether it means a space or a folder of ours, and not a file or a DICOM folder."""
    path = Path(text)
    if _is_ours(path):
        return True
    if text.lower() in BUILT_IN:
        return not (path.is_dir() and _holds_a_scan(path))
    return templateflow.is_name(text) and not path.exists()


def _holds_a_scan(folder: Path) -> bool:
    try:
        with collect_warnings():
            read_image(folder)
    except InputError:
        return False
    return True


def target_image(target: TargetSource = "mni") -> Image:
    """Give the T1 that a target stands for, to show it or to register a scan to it.

    Parameters
    ----------
    target : str, path or image
        As `normalize` takes it.

    Returns
    -------
    Image

    Examples
    --------
    >>> brainnorm.normalization.target_image("mni6").to_nibabel()
    """
    return load_target(target).anatomy.t1


def load_target(source: TargetSource, checkpoints: Checkpoints | None = None) -> Target:
    """`mni` and `mni6` come before files of those names, and files before TemplateFlow."""
    source = read_image(source) if is_foreign(source) else source
    if isinstance(source, Image):
        return _from_image("an image", "the given image", source, checkpoints)
    text, path = str(source), Path(source)
    if isinstance(source, str) and (space := BUILT_IN.get(text.lower())):
        anatomy, tissues = load_mni(space)
        white = tissues.with_data((tissues.data == WHITE).view(np.uint8))
        return Target(text.lower(), space, anatomy, white, Affine(np.eye(4)))
    # The output folder of this very run may bear the template's name.
    is_file = path.exists() and not (_is_ours(path) and _kind_of_folder(path) is None)
    if isinstance(source, str) and templateflow.is_name(text) and not is_file:
        space, file = templateflow.find(text)
        t1 = replace(_read(file), space=space)
        target = _from_image(text, f"TemplateFlow’s {space}", t1, checkpoints, exact=True)
        return replace(target, file=file)
    if _is_ours(path):
        description, t1 = _read_folder(path)
        return _from_image(text, description, replace(t1, space=t1.space or TEMPLATE), checkpoints)
    return _from_image(text, f"the image {path.name}", _read(path), checkpoints)


def _is_ours(path: Path) -> bool:
    return (path / ".brainnorm").is_dir() or _kind_of_folder(path) is not None


def _kind_of_folder(folder: Path) -> str | None:
    needed = {"template": ["mean"], "t1": ["t1"], "tissues": ["gm", "wm"]}
    present = (
        kind
        for kind, names in needed.items()
        if all((folder / f"{name}.nii.gz").is_file() for name in names)
    )
    return next(present, None)


def _read_folder(folder: Path) -> tuple[str, Image]:
    kind, name = _kind_of_folder(folder), folder.absolute().name
    if kind is None:
        raise InputError(
            f"{folder} holds no mean.nii.gz, t1.nii.gz, or gm.nii.gz and wm.nii.gz. Give the "
            "output folder of `brainnorm template` or `brainnorm lifespan generate`."
        )
    if kind == "template":
        return f"the template in {name}", _read(folder / "mean.nii.gz")
    if kind == "t1":
        return f"the age-matched T1 in {name}", _read(folder / "t1.nii.gz")
    files = {tissue: folder / f"{tissue}.nii.gz" for tissue in _BRIGHTNESS}
    maps = {tissue: _read(file) for tissue, file in files.items() if file.is_file()}
    t1 = np.sum([100 * _BRIGHTNESS[tissue] * image.data for tissue, image in maps.items()], axis=0)
    # The priors' faint tails would pass for a head.
    brain = np.sum([image.data for image in maps.values()], axis=0) > 0.1
    return f"the age-matched priors in {name}", maps["gm"].with_data(t1 * brain)


def _read(path: Path) -> Image:
    with collect_warnings() as warnings:
        image = read_image(path)
    for message in warnings:
        if "NaN voxels" not in message:  # A template has them wherever no scan reached.
            warn(message)
    return image


def _from_image(
    name: str, description: str, t1: Image, checkpoints: Checkpoints | None, exact: bool = False
) -> Target:
    """The built-in target lends its masks and labels, by a warp unless they share a space."""
    t1 = Image(np.nan_to_num(t1.data).astype(np.float32), t1.voxel_to_world, t1.space or ALIGNED)
    is_shared = exact and t1.space in BUILT_IN.values()
    lender, tissues = load_mni(t1.space if is_shared else MNI)
    to_lender: Transform = chain()
    to_reference: Affine | None = Affine(np.eye(4))
    landmarks_mm = lender.ac_pc_midline_mm
    if not is_shared:
        # No cohort has an empty id, so the target's checkpoints are its own.
        head = Analysis(Subject("", {"image": t1, FIND_LESIONS: "no"}), checkpoints)
        with collect_warnings() as doubts:
            fit = head.fit(registration.Settings("diffeomorphic", finest_mm=2), target=lender)
        if doubts:
            warn(
                f"The target, {description}, matches an adult brain poorly, so its brain mask and "
                "the names of its structures may be wrong. Check the outlines in the report."
            )
        to_lender, to_reference = fit.moving_to_fixed, None if doubts else fit.linear.inverse()
        landmarks_mm = fit.fixed_to_moving(landmarks_mm)
    labels, tissues = (
        resample(part, t1, to_lender, "nearest") for part in (lender.labels, tissues)
    )
    if not ((tissues.data == GREY).any() and (tissues.data == WHITE).any()):
        raise InputError(f"No brain was found in the target, {description}. Give a T1 of a head.")
    anatomy = reference_of(t1, labels, tissues, landmarks_mm)
    return Target(name, description, anatomy, _white_matter(t1, tissues), to_reference)


def _white_matter(t1: Image, tissues: Image) -> Image:
    """By the image's own intensities, so that the outline is its own and not the lender's."""
    values = blur(t1.data, Grid.of(t1), 0.6)
    grey, white = (np.median(values[tissues.data == tissue]) for tissue in (GREY, WHITE))
    is_white = (np.abs(values - white) < np.abs(values - grey)) & (tissues.data >= GREY)
    return t1.with_data(is_white.view(np.uint8))
