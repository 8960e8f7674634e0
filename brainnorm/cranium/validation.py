"""How well head size from the T1 predicts known volumes (Fein 2004, 2.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.space.image import Array

FEWEST_SUBJECTS = 4
TABLES = ("points", "correlations", "ancova", "agreement")


@dataclass(frozen=True)
class Line:
    """The least-squares line of the known volume on `cranium_scaling`."""

    intercept_ml: float
    slope_ml: float
    residual_sd_ml: float
    n: int
    mean_scaling: float
    sum_of_squares: float

    @staticmethod
    def through(scaling: Array, known_ml: Array) -> "Line":
        centred = scaling - scaling.mean()
        slope = centred @ known_ml / (centred @ centred)
        residuals = known_ml - known_ml.mean() - slope * centred
        sd = np.sqrt(residuals @ residuals / (len(scaling) - 2))
        intercept = known_ml.mean() - slope * scaling.mean()
        return Line(intercept, slope, sd, len(scaling), scaling.mean(), centred @ centred)

    def predict(self, scaling: Array) -> tuple[Array, Array, Array]:
        """The line, and the low and high ends of the 95% interval for a new subject."""
        leverage = 1 / self.n + (scaling - self.mean_scaling) ** 2 / self.sum_of_squares
        reach = special.stdtrit(self.n - 2, 0.975) * self.residual_sd_ml * np.sqrt(1 + leverage)
        line = self.intercept_ml + self.slope_ml * scaling
        return line, line - reach, line + reach


@printable
@dataclass(frozen=True, eq=False)
class Validation:
    """Hold the comparison of head sizes with known intracranial volumes.

    Attributes
    ----------
    against : str
        The column of known volumes.
    points, correlations, ancova, agreement : Table
        The rows of `validation_NAME.csv`.
    line : Line
        The regression between the two.

    Examples
    --------
    >>> brainnorm.cranium.measure("scans", validate_against="icv_ml").validation.agreement
    """

    against: str
    points: Table
    correlations: Table
    ancova: Table
    agreement: Table
    line: Line


def validate(
    against: str,
    subjects: Sequence[str],
    known_ml: Array,
    scaling: Array,
    icv_ml: Array,
    groups: Sequence[str | None],
    ages: Array,
) -> Validation:
    """A missing group is None and a missing age NaN. Each test uses the subjects that it can."""
    line = Line.through(scaling, known_ml)
    predicted, low, high = line.predict(scaling)
    points = {
        "subject": list(subjects),
        "group": list(groups),
        "known_ml": known_ml,
        "cranium_scaling": scaling,
        "icv_ml": icv_ml,
        "predicted_ml": predicted,
        "prediction_low_ml": low,
        "prediction_high_ml": high,
    }
    names = [name for name in dict.fromkeys(groups) if name is not None]
    members = {name: np.array([group == name for group in groups]) for name in names}
    members = members if len(members) > 1 else {}
    correlations = [
        (measure, group, *_correlation(values[chosen], known_ml[chosen]))
        for measure, values in (("cranium_scaling", scaling), ("icv_ml", icv_ml))
        for group, chosen in (("all", np.ones(len(subjects), bool)), *members.items())
    ]
    return Validation(
        against,
        Table.from_columns(points),
        Table.from_rows(("measure", "group", "n", "r", "r_low", "r_high", "r2", "p"), correlations),
        _ancova(known_ml, scaling, list(members.values()), ages),
        _agreement(icv_ml, known_ml),
        line,
    )


def _correlation(x: Array, y: Array) -> tuple[float, ...]:
    """n, Pearson's r, its 95% interval by Fisher's z, its square and p."""
    n = len(x)
    if n < FEWEST_SUBJECTS or not (np.ptp(x) and np.ptp(y)):
        return n, *[np.nan] * 5
    r = float(np.corrcoef(x, y)[0, 1])
    reach = np.array([-1, 1]) * special.ndtri(0.975) / np.sqrt(n - 3)
    low, high = np.tanh(np.arctanh(np.clip(r, -1 + 1e-15, 1 - 1e-15)) + reach)
    return n, r, low, high, r**2, special.betainc(n / 2 - 1, 0.5, 1 - r**2)


def _ancova(known_ml: Array, scaling: Array, members: list[Array], ages: Array) -> Table:
    """The paper's five questions, each as an F test of one term added to a smaller model."""
    ones, x = np.ones((len(scaling), 1)), scaling[:, None]
    tests = [("cranium_scaling", np.ones(len(x), bool), ones, x)]
    terms = [("age", np.isfinite(ages), ages[:, None])]
    if members:
        terms.insert(0, ("group", np.any(members, axis=0), np.column_stack(members[1:])))
    for name, has, term in terms:
        tests.append((name, has, np.hstack([ones, x]), term))
        tests.append((f"{name}:cranium_scaling", has, np.hstack([ones, x, term]), term * x))

    rows = []
    for name, has, smaller, added in tests:
        if has.sum() < FEWEST_SUBJECTS:
            continue
        before, rank_before = _residual(smaller[has], known_ml[has])
        after, rank = _residual(np.hstack([smaller, added])[has], known_ml[has])
        df, df_residual = rank - rank_before, int(has.sum()) - rank
        if df and df_residual and after > 0:
            f = max(before - after, 0) / df / (after / df_residual)
            rows.append(
                (name, int(has.sum()), df, df_residual, f, special.fdtrc(df, df_residual, f))
            )
    return Table.from_rows(("term", "n", "df", "df_residual", "f", "p"), rows)


def _residual(design: Array, y: Array) -> tuple[float, int]:
    weights, _, rank, _ = np.linalg.lstsq(design, y)
    return float(np.sum((y - design @ weights) ** 2)), int(rank)


def _agreement(icv_ml: Array, known_ml: Array) -> Table:
    """Bland and Altman's limits, and McGraw and Wong's single-measure ICC(A,1) and ICC(C,1)."""
    n, differences = len(icv_ml), icv_ml - known_ml
    bias, sd = differences.mean(), differences.std(ddof=1)
    between, error, methods = np.var(icv_ml + known_ml, ddof=1) / 2, sd**2 / 2, n * bias**2 / 2
    row = {
        "measure": "icv_ml",
        "n": n,
        "icc_agreement": (between - error) / (between + error + 2 * (methods - error) / n),
        "icc_consistency": (between - error) / (between + error),
        "bias_ml": bias,
        "limit_low_ml": bias - 1.96 * sd,
        "limit_high_ml": bias + 1.96 * sd,
        "mean_absolute_error": np.abs(differences / known_ml).mean(),
    }
    return Table.from_rows(tuple(row), [tuple(row.values())])
