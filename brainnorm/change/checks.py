"""Reasons to doubt that a person's visits differ only by a change of the brain."""

from collections.abc import Iterator, Sequence

import numpy as np

from brainnorm.change.people import ADULT_YEARS, Person
from brainnorm.change.result import Course
from brainnorm.problems import listing, warn

MOST_MISMATCH = 0.3
_MOST_VOXEL_RATIO, _MOST_CONTRAST_RATIO = 1.1, 1.15
_THICKEST_MM = 2.4
# Of the cranium. Two strippings always differ a little.
_MOST_UNSHOWN, _MOST_STRIPPED_APART = 0.01, 0.06
_MOST_DRIFT = 0.015
_MOST_ENHANCED = 0.0005
_MOST_GAIN_PERCENT, _MOST_LOSS_PERCENT, _MOST_YEARLY_LOSS_PERCENT = 2.0, 3.0, 4.0


def unlike_visits(course: Course) -> Iterator[str]:
    scans, aligned = [own.scan for own in course.visits], list(course.template.visits.values())
    spacings_mm = np.array([scan.spacing_mm for scan in scans])
    if (spacings_mm.max(axis=0) / spacings_mm.min(axis=0)).max() > _MOST_VOXEL_RATIO:
        sizes = dict.fromkeys(" × ".join(f"{mm:.2g}" for mm in own) for own in spacings_mm)
        yield (
            f"The visits differ in voxel size ({' and '.join(sizes)} mm). Borders are "
            "then blurred differently, which can pass for change. Use one protocol if you can."
        )
    if spacings_mm.max() > _THICKEST_MM:
        yield (
            f"The slices are up to {spacings_mm.max():.1f} mm thick, so the change of small "
            "structures is rough."
        )
    contrasts = [own.contrast for own in aligned]
    if max(contrasts) > _MOST_CONTRAST_RATIO * min(contrasts):
        yield (
            f"The visits differ in contrast: grey matter is from {min(contrasts):.0%} to "
            f"{max(contrasts):.0%} darker than white. They were matched, but another scanner or "
            "sequence can still pass for change."
        )
    enhanced = {name: own.enhanced for name, own in course.template.visits.items()}
    if max(enhanced.values()) - min(enhanced.values()) > _MOST_ENHANCED:
        yield (
            f"Vessels or membranes are much brighter in {max(enhanced, key=enhanced.__getitem__)}, "
            "as after a contrast agent. They pass for tissue, so do not trust the change of the "
            "ventricles and the cortex. Compare scans that are alike in that."
        )
    if len({scan.stripped for scan in scans}) > 1:
        yield (
            "The visits differ in stripping: only some have their skull. Just what all of them "
            "show is measured. Give every visit as a whole head if you can."
        )
    all_stripped = all(scan.stripped for scan in scans)
    # Beside a whole head, a stripped scan always lacks some of the cranium.
    judged = (visit.id for visit in course.visits if visit.scan.stripped == all_stripped)
    unshown = 1 - min(course.template.visits[visit].coverage for visit in judged)
    if unshown > (_MOST_STRIPPED_APART if all_stripped else _MOST_UNSHOWN):
        yield (
            f"The visits differ in {'stripping or ' * all_stripped}field of view: one lacks "
            f"{unshown:.0%} of what the others show of the cranium. Just what all of them show is "
            "measured: see `measured_share`."
        )
    if (mismatch := max(own.mismatch for own in aligned)) > MOST_MISMATCH:
        yield (
            f"The visits still differ much after they are aligned (mismatch "
            f"{mismatch:.2f}). Look for motion, noise or new lesions in the flicker."
        )
    skulls = [own.skull_size for own in aligned if own.skull_size]
    if skulls and (drift := np.cbrt(max(skulls) / min(skulls)) - 1) > _MOST_DRIFT:
        yield (
            f"The skull differs by {drift:.1%} in length between visits, which was taken "
            "for the scanner's drift and removed. Check the voxel sizes. If the head was still "
            "growing, give an `age` or use --no-skull-scaling."
        )
    if len({scan.digest for scan in scans}) < len(scans):
        yield "Two of the visits are the same scan. Check their paths."


def unlikely_change(person: Person, brain_percent: float | None) -> Iterator[str]:
    if brain_percent is None or person.is_child:
        return
    years = person.years[-1] if person.years else 2.0
    most_loss = _MOST_LOSS_PERCENT + _MOST_YEARLY_LOSS_PERCENT * years
    if not -most_loss < brain_percent < _MOST_GAIN_PERCENT:
        yield (
            f"The brain changed by {brain_percent:+.1f}%, which is unlikely in an adult. "
            "Check the order of the visits, their voxel sizes and the flicker."
        )


def warn_of_scale(courses: Sequence[Course], skull_scaling: bool) -> None:
    """Name those in whom a drift of the scanner's scale was not removed, and say why."""
    unscaled = [own for own in courses if not own.is_scaled]
    stripped = [own.person.id for own in unscaled if any(v.scan.stripped for v in own.visits)]
    whole = [own.person for own in unscaled if skull_scaling and own.person.id not in stripped]
    children = [person.id for person in whole if person.is_child]
    consequence = (
        "so a drift of the scanner's scale cannot be told from a change of the brain. A drift of "
        "0.1% in length reads as 0.3% of every volume."
    )
    if stripped:
        warn(
            f"The scans of {listing(stripped)} are stripped of the skull, {consequence} Give whole "
            "heads if you have them."
        )
    if children:
        warn(
            f"Under the age of {ADULT_YEARS}, as in {listing(children)}, the skull grows, "
            + consequence
        )
    if cut := [person.id for person in whole if not person.is_child]:
        warn(f"The scans of {listing(cut)} show too little of the skull, {consequence}")
