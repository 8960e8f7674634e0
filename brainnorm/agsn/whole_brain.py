"""Whether the brain as a whole differs between groups, and the answer by the other reference."""

from dataclasses import dataclass, replace

import numpy as np

from brainnorm.agsn.sample import Sample
from brainnorm.agsn.whole_sizes import Reference, Size
from brainnorm.comparison.regression import Adjusted, Model
from brainnorm.comparison.statistics import ALPHA
from brainnorm.problems import warn
from brainnorm.space.image import Array

NO_SIZE = "no size"


@dataclass(frozen=True)
class WholeBrain:
    """The second group's brain minus the first's, as fractions of the first's mean."""

    share: float
    low: float
    high: float
    p: float
    at_equal_head: bool
    """Otherwise no head size is known, and the difference may be one of heads."""

    @property
    def differs(self) -> bool:
        return self.p < ALPHA


@dataclass(frozen=True, eq=False)
class OtherAnswer:
    """The comparison with the brain held equal in place of the head, or the other way round."""

    words: str
    """What it holds equal, or NO_SIZE."""
    brains: dict[tuple[int, int], WholeBrain]
    differences: dict[tuple[int, int], Adjusted]


def other_answer(
    sample: Sample, model: Model, covariates: Array, reference: Reference
) -> OtherAnswer | None:
    """None unless the cohort tells the brain's size. `covariates` are without the reference."""
    own = Size(reference.words, dict(zip(sample.ids, sample.reference_sizes, strict=True)))
    head, brain = reference.head, reference.brain
    if reference.kind == "head":
        head, other = own, brain
    elif reference.kind == "brain":
        brain, other = own, head
    else:
        other = brain
    if brain is None:
        return None

    def at_equal(size: Size | None, volumes: Array) -> dict[tuple[int, int], Adjusted]:
        if size is None:
            return replace(model, values=volumes, covariates=covariates).differences()
        known = np.isfinite(sizes := size.of(sample.ids))
        design = np.column_stack([np.nan_to_num(sizes), covariates])
        return (
            replace(model, values=volumes, covariates=design).without(~known[:, None]).differences()
        )

    brains, sizes = {}, brain.of(sample.ids)
    for (a, b), found in at_equal(head, sizes[:, None]).items():
        if np.isfinite(found.difference[0]):
            ends = found.difference[0] + found.margin[0] * np.array([0, -1, 1])
            share, low, high = (ends / np.nanmean(sizes[sample.groups == a])).tolist()
            brains[a, b] = WholeBrain(share, low, high, float(found.p[0]), head is not None)
    return OtherAnswer(other.words if other else NO_SIZE, brains, at_equal(other, model.values))


def check(
    a: str, b: str, brain: WholeBrain, words: tuple[str, str], found: tuple[Adjusted, Adjusted]
) -> None:
    """`words` and `found` are the reference's and the other answer's."""
    if not brain.differs:
        return
    own, other = (int((answer.q < ALPHA).sum()) for answer in found)
    size = f"{abs(brain.share):.1%} {'larger' if brain.share > 0 else 'smaller'}"
    if brain.at_equal_head:
        where, meaning = (
            " for the same head size",
            (
                "A structure that differs at equal head size may only share in that. It differs "
                "beyond the rest of the brain only if it does so at equal brain size."
            ),
        )
    else:
        where, meaning = (
            "",
            (
                "That may be head size or atrophy, and holding the brain equal hides both. To tell "
                "them apart, add a column `icv_ml`."
            ),
        )
    warn(
        f"The brain as a whole is {size} in '{b}' than in '{a}'{where}. {meaning} Of "
        f"{np.isfinite(found[0].p).sum()} tested, {own} differ with {words[0]} held equal, and "
        f"{other} with {words[1]} held equal. The report shows both, and comparisons.csv has the "
        "second as `other_`."
    )
