"""One person against controls (Crawford and Garthwaite 2007).

The controls alone fit the regression. A person's distance from its prediction, over the standard
error of a new observation, follows Student's t with the controls' residual degrees of freedom.
"""

from dataclasses import dataclass, fields

import numpy as np

from brainnorm.comparison import statistics
from brainnorm.space.image import Array

FEWEST_FREEDOM = 2
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Predicted:
    """Each is (people, measures), with NaN where there is no test."""

    observed: Array
    expected: Array
    error: Array
    freedom: Array
    controls: Array

    @staticmethod
    def unknown(shape: tuple[int, ...]) -> "Predicted":
        return Predicted(*np.full((len(fields(Predicted)), *shape), np.nan))

    def place(self, where: object, other: "Predicted") -> None:
        """Copy another's values into these rows and columns."""
        for own, given in zip(vars(self).values(), vars(other).values(), strict=True):
            own[where] = given

    @property
    def t(self) -> Array:
        return (self.observed - self.expected) / self.error

    @property
    def p(self) -> Array:
        return statistics.two_sided_p(self.t, self.freedom)

    @property
    def centile(self) -> Array:
        """The percentage of like people whose value is estimated to be lower."""
        from scipy.special import stdtr

        return 100 * stdtr(self.freedom, self.t)

    @property
    def z(self) -> Array:
        """The normal deviate of the centile, so that ±1.96 means the same for any controls."""
        from scipy.special import ndtri

        return -np.sign(self.t) * ndtri(np.maximum(self.p / 2, np.finfo(float).tiny))

    @property
    def margin(self) -> Array:
        """Half the width of the 95% prediction interval."""
        from scipy.special import stdtrit

        return self.error * stdtrit(self.freedom, 1 - statistics.ALPHA / 2)


def predict(
    controls: Array, control_design: Array, people: Array, design: Array
) -> tuple[Predicted, Predicted]:
    """The people against the controls, and each control against the other controls.

    Values are (subjects, measures) with NaN for missing. The designs have no constant column.
    """
    found, among = Predicted.unknown(people.shape), Predicted.unknown(controls.shape)
    for known, measures in statistics.by_subjects_known(controls):
        if known.sum() <= FEWEST_FREEDOM:
            continue
        x, y = control_design[known], controls[np.ix_(known, measures)]
        varies = statistics.sd(x) > 0
        centre, spread = x[:, varies].mean(axis=0), x[:, varies].std(axis=0)
        x, new = (
            np.column_stack([np.ones(len(own)), (own[:, varies] - centre) / spread])
            for own in (x, design)
        )
        freedom = len(x) - np.linalg.matrix_rank(x, rtol=_ROUNDING)
        if freedom < FEWEST_FREEDOM:
            continue
        solver = np.linalg.pinv(x, rtol=_ROUNDING)
        slopes = solver @ y
        residuals = y - x @ slopes
        squares = (residuals**2).sum(axis=0)
        # A structure that is the reference itself leaves only rounding noise.
        squares[np.sqrt(squares) <= _ROUNDING * np.abs(y).sum(axis=0)] = np.nan
        leverages = ((new @ solver) ** 2).sum(axis=1, keepdims=True)
        error = np.sqrt(squares / freedom * (1 + leverages))
        found.place(
            np.s_[:, measures], _known(people[:, measures], new @ slopes, error, freedom, len(x))
        )

        free = 1 - np.vecdot(x, solver.T)[:, None]
        free[free < _ROUNDING] = np.nan
        others = np.maximum(squares - residuals**2 / free, _ROUNDING * squares) / (freedom - 1)
        among.place(
            np.ix_(known, measures),
            _known(y, y - residuals / free, np.sqrt(others / free), freedom - 1, len(x) - 1),
        )
    return found, among


def _known(observed: Array, expected: Array, error: Array, freedom: int, count: int) -> Predicted:
    is_known = np.isfinite(observed + error)
    parts = observed, expected, error, freedom, count
    return Predicted(*(np.where(is_known, part, np.nan) for part in parts))
