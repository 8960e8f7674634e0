"""How a lifespan model is fitted."""

import math
from dataclasses import dataclass

from brainnorm import registration
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError

POOLED = 0
OPTIONS = {
    POOLED: "every voxel keeps all terms, shrunk towards those of its neighbours",
    1: "every voxel uses the terms that fit the tissue's total volume",
    2: "every voxel picks its terms from those first proposed for the tissue's total volume",
    3: "every voxel finds its own knots, but no more and no closer than the total volume has",
    4: "every voxel is fitted on its own",
}
"""Options 1 to 4 are those of Wilke et al. (2017)."""
PAPERS_OPTION, PAPERS_THRESHOLD = 2, 0.1
COMPARED_KINDS = ("affine", "smooth", "diffeomorphic")


class _Default(int):
    """A number that the user did not give, though they may give an equal one."""


@dataclass(frozen=True)
class Settings:
    """Say how `fit` models the maps.

    The paper's options have the paper's defaults, with the spans scaled to small cohorts.

    Parameters
    ----------
    option : int
        One of `OPTIONS`. Unless it is given, a setting that only options 1 to 4 use selects 2.
    predictors : tuple of str, optional
        Cohort columns. Age is always used. None adds sex, field_strength and quality, if there.
    forward_terms, final_terms : int
        The most terms after the forward pass and after pruning, the constant included.
    min_span, end_span : int, optional
        The fewest subjects between two knots, and beyond the outer knots.
    penalty : float, optional
        The cost of a knot in generalized cross-validation. None cross-validates it.
    threshold : float, optional
        A voxel whose mean is no higher than this keeps that mean at every age. None means 0 for the
        pooled fit, so that ventricles can grow, and the paper's 0.1 otherwise.
    min_per_bracket : int
        Two-year age brackets with fewer subjects are left out. The paper asks for 20.
    compare_options : bool
        Also fit the other options, for their inhomogeneity and r².
    compare_means : bool
        Also compare generated priors with plain means, on held-out subjects.
    transform : str
        The kind of registration that takes raw scans to the reference.
    compare_transforms : bool
        Also normalize raw scans by each of `COMPARED_KINDS`, for deformation and dissimilarity.

    Examples
    --------
    >>> brainnorm.lifespan.Settings(predictors=("age", "sex"))
    """

    option: int = _Default(POOLED)
    predictors: tuple[str, ...] | None = None
    forward_terms: int = _Default(40)
    final_terms: int = _Default(8)
    min_span: int | None = None
    end_span: int | None = None
    penalty: float | None = None
    threshold: float | None = None
    min_per_bracket: int = 0
    compare_options: bool = False
    compare_means: bool = False
    transform: str = "affine"
    compare_transforms: bool = False

    def __post_init__(self) -> None:
        registration.Settings(self.transform)
        terms = self.forward_terms, self.final_terms
        is_for_paper = self.penalty is not None or not all(isinstance(n, _Default) for n in terms)
        if is_for_paper and isinstance(self.option, _Default):
            object.__setattr__(self, "option", PAPERS_OPTION)
        if self.option not in OPTIONS:
            raise InputError(f"There is no option {self.option}. Choose 0, 1, 2, 3 or 4.")
        if not 2 <= self.final_terms <= self.forward_terms <= 200:
            raise InputError(
                f"{self.final_terms} final and {self.forward_terms} forward terms cannot be used. "
                "Give at least 2 final terms, and from that many to 200 forward terms."
            )
        if any(span is not None and span < 1 for span in (self.min_span, self.end_span)):
            raise InputError("A span is a number of subjects. Give at least 1.")
        if self.penalty is not None and not 0 <= self.penalty < math.inf:
            raise InputError(f"The penalty must be 0 or more, not {self.penalty}.")
        if self.threshold is not None and not 0 <= self.threshold < 1:
            raise InputError(f"The threshold is a probability below 1, not {self.threshold}.")
        if self.predictors is not None:
            given = self.predictors
            names = given.split(",") if isinstance(given, str) else given
            keys = ("age", *(column_key(name) for name in names if name.strip()))
            object.__setattr__(self, "predictors", tuple(dict.fromkeys(keys)))

    def least_mean(self, option: int) -> float:
        """The `threshold` that holds under this option."""
        if self.threshold is not None:
            return self.threshold
        return 0.0 if option == POOLED else PAPERS_THRESHOLD

    def spans(self, subjects: int) -> tuple[int, int]:
        """`min_span` and `end_span`. From 200 subjects on, the defaults are the paper's."""
        tenth = max(subjects // 10, 5)
        return self.min_span or min(tenth, 20), self.end_span or min(tenth, 10)
