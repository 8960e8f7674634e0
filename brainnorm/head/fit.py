"""Registering a scan to the built-in reference, which every study starts with."""

import functools
from dataclasses import replace

import numpy as np

from brainnorm.problems import warn
from brainnorm.reference import Reference, load_reference
from brainnorm.registration import Registration, Settings
from brainnorm.registration.engine import register_scans
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Image, map_points
from brainnorm.space.interpolation import Voxels, inside
from brainnorm.space.threads import using_threads
from brainnorm.space.transform import Transform, rotation_of, turn_degrees

MOST_BEYOND_VIEW_ML = 10
MOST_TURN_DEGREES = 65
"""A header with two axes exchanged turns a head by 90°, give or take the head's own tilt."""
_MOST_BEYOND_CRANIUM = 0.09
"""Of the target's brain. A sound warp puts about 3% there, since the outlines differ."""
_WAYS = (("to the left", "to the right"), ("backwards", "forwards"), ("downwards", "upwards"))


def fit_to_reference(
    image: Image | Scan,
    settings: Settings | None = None,
    *,
    stripped: bool,
    mask: Image | None = None,
    initial: Transform | None = None,
    guide: Transform | None = None,
    reference: Reference | None = None,
    threads: int | None = 1,
) -> Registration:
    """The reference is fixed and the scan moving. A stripped scan meets the reference's brain."""
    reference = reference or load_reference()
    with using_threads(threads):
        fixed = _prepared(reference, stripped)
        moving = image if isinstance(image, Scan) else Scan(image, None, "moving")
        moving = moving.masked(mask, "moving")
    fit = register_scans(fixed, moving, settings, initial=initial, guide=guide, threads=threads)
    return replace(fit, fixed_space=reference.t1.space)


@functools.lru_cache(2)
def _prepared(reference: Reference, stripped: bool) -> Scan:
    t1 = reference.t1
    if stripped:
        scan = Scan(t1.with_data(t1.data * reference.brain_mask.data), None, "fixed")
    else:
        scan = Scan(t1, reference.intracranial_mask, "fixed")
    scan.is_symmetric = np.array_equal(scan.native.data, scan.native.data[..., ::-1])
    return scan


def warn_if_cut(beyond_view_ml: float, consequence: str) -> None:
    if beyond_view_ml > MOST_BEYOND_VIEW_ML:
        warn(
            f"About {beyond_view_ml:.0f} ml of the cranium lies outside the field of view, "
            f"so {consequence}. Use a scan that covers the whole head, or leave the subject out."
        )


def within_cranium(fit: Registration, brain: Image, cranium: Image) -> Registration:
    """With a further doubt, if it lays the fixed `brain` on the scan's skull or scalp."""
    step = max(round(6 / brain.spacing_mm.min()), 1)
    voxels = step * np.argwhere(brain.data[::step, ::step, ::step])
    landed_mm = fit.fixed_to_moving(map_points(brain.voxel_to_world, voxels))
    at = map_points(cranium.world_to_voxel, landed_mm).T
    beyond = np.mean(inside(cranium.shape, at) & (Voxels(cranium.data).nearest(at) == 0))
    if not beyond > _MOST_BEYOND_CRANIUM:
        return fit
    doubt = (
        f"The warp puts {beyond:.0%} of the target's brain outside its cranium. Check the "
        "outlines, and leave the subject out if they lie on the skull or scalp."
    )
    return replace(fit, warnings=(*fit.warnings, doubt))


def warn_if_misposed(fit: Registration) -> None:
    """The fit can only turn a head. If the header mirrors it too, the sides are exchanged."""
    turn = rotation_of(fit.linear.matrix[:3, :3])
    if not fit.flagged and turn_degrees(turn) > MOST_TURN_DEGREES:
        face, crown = (_WAYS[abs(way).argmax()][int(way.max() > -way.min())] for way in turn.T[1:])
        warn(
            f"Its header turns the head by {turn_degrees(turn):.0f}°, with the face {face} and the "
            f"crown {crown}. No scanner gives that pose, so the header is probably wrong, and left "
            "and right may be exchanged. Convert the scan again from DICOM, or confirm the sides."
        )
