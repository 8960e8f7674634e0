"""A user's atlas: its labels, their names, and the space that they lie in."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.io.images import image_ending, name_of, read_voxels
from brainnorm.io.labels import read_labels
from brainnorm.io.labels.names import LabelNames
from brainnorm.normalization.targets import BUILT_IN, Target, load_target
from brainnorm.problems import InputError, warn
from brainnorm.reference.mni import MNI, MNI6
from brainnorm.regions import atlas_names
from brainnorm.regions.atlas_checks import check_fit
from brainnorm.regions.settings import Settings
from brainnorm.space.image import Image
from brainnorm.space.names import mni_conversion, mni_family
from brainnorm.space.segmentation import Segmentation, as_label_map

LEAST_PROBABILITY = 0.25
"""As in FSL's `maxprob-thr25` atlases."""
_FULL_SCALES = (1, 100, 255)
# The shapes of each template's own grids of 0.5, 1 and 2 mm.
_GRIDS = {
    "mni6": ((182, 218, 182), (91, 109, 91), (364, 436, 364)),
    "mni": ((193, 229, 193), (97, 115, 97), (197, 233, 189), (99, 117, 95)),
}
_SHORT_NAMES = {space.lower(): short for short, space in BUILT_IN.items()}
_NAMED_SPACE = re.compile(r"(?:^tpl|(?:^|_)space)-([^_.]+)")
_CHOICES = f"--atlas-space mni ({MNI}), mni6 (FSL's {MNI6}) or another target of `normalize`"


@dataclass(frozen=True, eq=False)
class Atlas:
    title: str
    labels: Image
    names: LabelNames
    target: Target
    """The space that it lies in."""
    basis: str
    """Why that space was taken, to follow it in a sentence."""
    is_probabilistic: bool
    names_file: Path | None


def load_atlas(settings: Settings, checkpoints: Checkpoints | None) -> Atlas:
    """Read it, and warn of whatever suggests that it does not fit its space or its names."""
    source = settings.atlas
    file = Path(source) if isinstance(source, str | os.PathLike) else None
    title = file.name if file else "the given atlas"
    labels, own_names, is_probabilistic = _read(source)
    if not (present := np.unique(labels.data[labels.data != 0]).tolist()):
        raise InputError(f"{file or 'The atlas'} has no labels: every voxel is zero.")
    table = settings.atlas_names
    if table is None:
        table = own_names or (atlas_names.beside(file) if file else None)
    names = atlas_names.read_names(table, present)

    space, basis = _space_of(labels, file, settings.atlas_space)
    target = load_target(space, checkpoints)
    if conversion := mni_conversion(labels.space, target.space, "The atlas's labels"):
        labels = Image(labels.data, conversion.matrix @ labels.voxel_to_world)
    labels = Image(labels.data, labels.voxel_to_world)
    check_fit(labels, names.names, target)
    names_file = Path(table) if isinstance(table, str | os.PathLike) else None
    return Atlas(title, labels, names, target, basis, is_probabilistic, names_file)


def _read(source: Any) -> tuple[Image, dict[int, str], bool]:
    """One label map; any names that came in its file; and whether it held probabilities."""
    if isinstance(source, str | os.PathLike) and image_ending(Path(source)).startswith(".seg"):
        source = read_labels(source)
    if isinstance(source, Segmentation):
        layers = np.array([layer.data for layer in source.layers])
        if (np.count_nonzero(layers, axis=0) > 1).any():
            raise InputError(
                "The atlas's segments overlap, and a voxel can belong to only one region. Make "
                "an atlas of each set of segments that do not."
            )
        return (
            source.layers[0].with_data(layers.sum(axis=0, dtype=layers.dtype)),
            dict(source.names),
            False,
        )
    image, name = read_voxels(source), str(name_of(source))
    if image.data.ndim == 4:
        return _likeliest(image, name), {}, True
    return as_label_map(image, name), {}, False


def _likeliest(maps: Image, name: str) -> Image:
    """Each voxel's most probable region. The first volume is label 1."""
    best, labels = np.zeros(maps.shape, np.float32, "F"), np.zeros(maps.shape, np.int32, "F")
    lowest = 0.0
    for label, volume in enumerate(np.moveaxis(maps.data, 3, 0), start=1):
        is_better = volume > best
        best[is_better], labels[is_better] = volume[is_better], label
        lowest = min(lowest, float(np.fmin.reduce(volume, axis=None)))
    highest = float(best.max())
    full = next((scale for scale in _FULL_SCALES if scale / 2 < highest <= 1.05 * scale), None)
    if full is None or lowest < -0.05 * highest:
        raise InputError(
            f"{name} holds {maps.data.shape[3]} volumes with values from {lowest:.3g} to "
            f"{highest:.3g}, which are not probabilities. Give a label image, or probabilities "
            "from 0 to 1 or to 100."
        )
    warn(
        f"{name} holds {maps.data.shape[3]} maps of probability. Each voxel is given to its most "
        f"probable region, if that has at least {LEAST_PROBABILITY:.0%}, so no regions overlap. "
        "The first map is label 1."
    )
    labels[best < LEAST_PROBABILITY * full] = 0
    return maps.with_data(labels)


def _space_of(labels: Image, file: Path | None, given: Any) -> tuple[Any, str]:
    """The target to load, and why."""
    named = _NAMED_SPACE.findall(file.name) if file else []
    declared = _SHORT_NAMES.get(labels.space.lower())
    if given is not None:
        given = _SHORT_NAMES.get(given.lower(), given) if isinstance(given, str) else given
        if declared and isinstance(given, str) and given.lower() in BUILT_IN.keys() - {declared}:
            warn(
                f"The atlas says that it is in {labels.space}, but is taken to be in "
                f"{BUILT_IN[given.lower()]}, as you asked. The two differ by a few millimetres."
            )
        return given, "as given"
    if declared:
        return declared, "as its header or name says"
    if named and not mni_family(named[-1]):
        raise InputError(
            f"By its name, {file} is in the space '{named[-1]}'. Say what that is, with {_CHOICES}."
        )
    by_grid = (s for s, shapes in _GRIDS.items() if sorted(labels.shape) in map(sorted, shapes))
    if "NLin6" in labels.space or "NLin2009" in labels.space:
        space = "mni6" if "NLin6" in labels.space else "mni"
        basis = f"assumed as the nearest to its own, {labels.space}"
    elif space := next(by_grid, ""):
        basis = "assumed from its grid"
    else:
        space, basis = "mni", "assumed by default"
    warn(
        f"The atlas is taken to be in {BUILT_IN[space]} ({basis}). The generations of MNI152 "
        f"differ by a few millimetres. To state its space, give {_CHOICES}."
    )
    return space, basis
