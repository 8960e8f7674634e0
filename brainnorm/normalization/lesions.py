"""A fit that a lesion has no part in."""

from brainnorm.batch.checkpoints import Arrays
from brainnorm.head import Analysis, packing
from brainnorm.head.fit import fit_to_reference
from brainnorm.reference import Reference
from brainnorm.registration import Registration, Settings
from brainnorm.registration.lesions import painted_over
from brainnorm.space.image import Image
from brainnorm.space.transform import Transform


def fit_around_lesion(
    head: Analysis, healthy: Image, kind: str, target: Reference, initial: Transform | None
) -> Registration:
    """`healthy` is 0 in the lesion, on the scan's grid."""
    settings = Settings(kind)

    def find() -> Arrays:
        fit = fit_to_reference(
            painted_over(head.image, healthy),
            settings,
            stripped=head.stripped,
            mask=healthy,
            initial=initial,
            reference=target,
        )
        return packing.packed_fit(fit)

    inputs = settings, healthy, target.t1, initial
    return packing.unpacked_fit(head.kept("lesion-fit", inputs, find), settings, 1)
