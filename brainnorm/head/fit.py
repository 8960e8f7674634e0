"""Registering a scan to the built-in reference, which every study starts with."""

import functools
from dataclasses import replace

from brainnorm.problems import warn
from brainnorm.reference import Reference, load_reference
from brainnorm.registration import Registration, Settings
from brainnorm.registration.engine import register_scans
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Image
from brainnorm.space.threads import using_threads
from brainnorm.space.transform import Transform

MOST_BEYOND_VIEW_ML = 10


def fit_to_reference(
    image: Image | Scan,
    settings: Settings | None = None,
    *,
    stripped: bool,
    mask: Image | None = None,
    initial: Transform | None = None,
    reference: Reference | None = None,
    threads: int | None = 1,
) -> Registration:
    """The reference is fixed and the scan moving. A stripped scan meets the reference's brain."""
    reference = reference or load_reference()
    with using_threads(threads):
        fixed = _prepared(reference, stripped)
        moving = image if isinstance(image, Scan) else Scan(image, None, "moving")
        moving = moving.masked(mask, "moving")
    fit = register_scans(fixed, moving, settings, initial=initial, threads=threads)
    return replace(fit, fixed_space=reference.t1.space)


@functools.lru_cache(2)
def _prepared(reference: Reference, stripped: bool) -> Scan:
    t1 = reference.t1
    if stripped:
        return Scan(t1.with_data(t1.data * reference.brain_mask.data), None, "fixed")
    return Scan(t1, reference.intracranial_mask, "fixed")


def warn_if_cut(beyond_view_ml: float, consequence: str) -> None:
    if beyond_view_ml > MOST_BEYOND_VIEW_ML:
        warn(
            f"About {beyond_view_ml:.0f} ml of the cranium lies outside the field of view, "
            f"so {consequence}. Use a scan that covers the whole head, or leave the subject out."
        )
