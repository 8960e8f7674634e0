"""Registering a scan to the built-in reference, which every study starts with."""

from brainnorm.problems import warn
from brainnorm.reference import Reference, load_reference
from brainnorm.registration import Registration, Settings, register
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Image
from brainnorm.space.transform import Transform

MOST_BEYOND_VIEW_ML = 10


def is_stripped(image: Image) -> bool:
    """Whether the scan shows a brain without its skull."""
    return Scan(image, None, "moving").stripped


def fit_to_reference(
    image: Image,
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
    t1 = reference.t1
    return register(
        t1.with_data(t1.data * reference.brain_mask.data) if stripped else t1,
        image,
        settings,
        fixed_mask=None if stripped else reference.intracranial_mask,
        moving_mask=mask,
        initial=initial,
        threads=threads,
    )


def warn_if_cut(beyond_view_ml: float, consequence: str) -> None:
    if beyond_view_ml > MOST_BEYOND_VIEW_ML:
        warn(
            f"About {beyond_view_ml:.0f} ml of the cranium lies outside the field of view, "
            f"so {consequence}."
        )
