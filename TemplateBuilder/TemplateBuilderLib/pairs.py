"""One volume brought onto another, or onto the AC-PC line."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.tables import Table
from brainnorm.problems import InputError
from brainnorm.registration import Registration, Settings
from brainnorm.registration.landmarks import LandmarkFit, residual_table
from brainnorm.space.points import Points
from brainnorm.space.transform import Affine
from brainnorm_slicer.nodes.cohorts import is_node
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.segmentations import mask_from_node
from brainnorm_slicer.nodes.transforms import matrix_of, node_to_world
from brainnorm_slicer.nodes.volumes import image_from_node
from brainnorm_slicer.task import Task
from TemplateBuilderLib import work


@dataclass(frozen=True)
class Pair:
    """The nodes of a registration, each named as its selector is."""

    fixed: Any
    """A volume, or else the name or folder of a target."""
    moving: Any
    fixed_mask: Any
    moving_mask: Any
    fixed_landmarks: Any
    moving_landmarks: Any
    initial: Any = None
    """A linear transform node that brings `moving` near `fixed`, or a transform's file."""

    @property
    def target(self) -> str | Path | None:
        return self.fixed if isinstance(self.fixed, str | Path) else None

    @property
    def name(self) -> str:
        fixed = Path(self.target).name if self.target else self.fixed.GetName()
        return f"{self.moving.GetName()} to {fixed}"

    @property
    def moving_nodes(self) -> list[Any]:
        """One that also serves the fixed volume stays with that."""
        nodes = dict.fromkeys((self.moving, self.moving_mask, self.moving_landmarks))
        return [node for node in nodes if node not in (None, self.fixed, self.fixed_mask)]


def registration_task(
    pair: Pair,
    settings: Settings,
    refine: bool,
    folder: Path | None,
    jacobian: bool,
    threads: int | None,
) -> Task:
    """Its export options include the image 'moving', and 'fixed' if that is a volume."""
    if not pair.fixed or pair.moving is None or pair.fixed is pair.moving:
        raise InputError("Choose a fixed volume, and another volume to move onto it.")
    lists = pair.fixed_landmarks, pair.moving_landmarks
    if (any(lists) or refine) and (not all(lists) or lists[0] is lists[1]):
        raise InputError("Landmarks come in pairs. Choose a point list of its own for each volume.")
    if any(lists) and pair.initial:
        raise InputError("Start from either landmarks or a transform, not both.")
    masks = {name: node for name in ("fixed_mask", "moving_mask") if (node := getattr(pair, name))}
    if all(lists) and not refine and (masks or settings.method != Settings.method):
        raise InputError(
            "Masks and the linear method apply to matching the images. Refine the landmarks' fit, "
            "or leave them out."
        )
    sides = ("moving",) if pair.target else ("fixed", "moving")
    images = {side: image_from_node(getattr(pair, side)) for side in sides}
    weights = {name: mask_from_node(node) for name, node in masks.items()}
    landmarks = (_landmarks(lists[0]), _landmarks(lists[1])) if all(lists) else None
    study = partial(
        work.register,
        images | weights,
        pair.target,
        landmarks,
        settings,
        refine,
        _start(pair),
        threads,
    )
    options = {**images, "jacobian": jacobian, "threads": threads}
    return Task(study, "register", folder, options, exported=work.export_registered)


def _start(pair: Pair) -> Affine | Path | None:
    """Fixed to moving."""
    if not is_node(node := pair.initial):
        return Path(node).absolute() if node else None
    if (matrix := matrix_of(node_to_world(node))) is None:
        raise InputError(f"'{node.GetName()}' is a warp. Start from a linear transform.")
    if pair.moving.GetParentTransformNode() is node:
        return Affine(np.eye(4))  # The volume is read as it is seen, and so is there already.
    return Affine(matrix).inverse()


def acpc_task(volume: Any, landmarks: Any, folder: Path | None, midline: str | None) -> Task:
    """Its export option is the image 'moving'."""
    if volume is None or landmarks is None:
        raise InputError("Choose a volume, and a point list with AC, PC and a midline point.")
    image = image_from_node(volume)
    study = partial(work.align_acpc, image, points_from_node(landmarks), midline)
    return Task(study, "register", folder, {"moving": image})


def tables(result: Registration | LandmarkFit) -> dict[str, Table]:
    return {"landmarks": residual_table(result)} if isinstance(result, LandmarkFit) else {}


def summary(name: str, result: Registration | LandmarkFit) -> list[str]:
    if isinstance(result, Registration):
        headline = (
            f"Registered {name} ({result.settings.transform}). The linear fit's quality is "
            f"{result.quality:.2f}, on a scale of 0 to 1."
        )
    elif result.transform == "acpc":
        headline = f"Aligned {name}. AC is at the origin, and PC straight behind it."
    else:
        headline = (
            f"Fitted {name} ({result.transform}) by {len(result.names)} landmarks, which are left "
            f"{result.rms_mm:.1f} mm apart (RMS)."
        )
    return [headline, *(f"Warning: {message}" for message in result.warnings)]


def _landmarks(node: Any) -> Points:
    """Slicer names new points after their list, as F-1 and F_1-1. Those pair by their numbers."""
    points = points_from_node(node)
    numbers = (name.removeprefix(f"{node.GetName()}-") for name in points.names)
    pairs = zip(numbers, points.names, strict=True)
    return replace(points, names=tuple(n if n.isdecimal() else name for n, name in pairs))
