"""What the global values decide for the voxels: the penalty, and the paper's four options."""

from dataclasses import replace

import numpy as np

from brainnorm.lifespan.mars import Search, centred
from brainnorm.lifespan.settings import Settings
from brainnorm.lifespan.splines import candidate_hinges
from brainnorm.space.image import Array

FOLDS = 5
# Global values are so free of noise that penalties often tie. The first of them then wins.
PENALTIES = (4.0, 5.0, 3.0, 6.0)


def global_search(x: Array, totals: Array, settings: Settings) -> Search:
    """The unconstrained search, with the penalty that suits each subject's global value."""
    search = Search(
        x,
        candidate_hinges(x, *settings.spans(x.shape[1])),
        settings.penalty or 0.0,
        settings.final_terms,
        # Each knot stands for a mirrored pair of terms.
        forward_knots=max(0, (settings.forward_terms - 1 - len(x)) // 2),
    )
    if settings.penalty is None:
        return replace(search, penalty=_cross_validated_penalty(search, totals, settings))
    return search


def voxel_search(search: Search, totals: Array, option: int) -> Search:
    """The `global_search`, constrained by its own fit to `totals` as the option asks."""
    if option == 4:
        return search
    unpruned = replace(search, pruned=False, most_terms=len(search.hinges) + 1)
    terms = (unpruned if option == 2 else search).terms(centred(totals)[None])[0]
    terms = terms[terms >= 0]
    if option == 3:
        gaps = search.subjects_between[np.ix_(terms, terms)]
        gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
        return replace(search, most_terms=len(terms) + 1, knot_gap=int(min(gaps, default=0)))
    if len(terms) == 0:
        return replace(search, most_terms=1)
    return replace(search, hinges=search.hinges[terms], forward_knots=None, pruned=option == 2)


def fitted_curve(search: Search, totals: Array, at: Array) -> Array:
    """The fit to one response, at the predictors `at`."""
    fits = search.fit(centred(totals)[None])
    used = fits.codes[0] >= 0
    cubics = search.hinges.cubics(fits.codes[0, used])
    basis = cubics(at) - cubics(search.x).mean(axis=1, keepdims=True)
    return totals.mean() + fits.coefficients[0, used] @ basis


def _cross_validated_penalty(search: Search, totals: Array, settings: Settings) -> float:
    """Folds are dealt in order of age, so each spans the cohort."""
    fold = np.empty(len(totals), int)
    fold[np.lexsort((totals, search.x[0]))] = np.arange(len(totals)) % FOLDS
    errors = np.zeros(len(PENALTIES))
    for held in (fold == n for n in range(FOLDS)):
        x = search.x[:, ~held]
        rest = replace(search, x=x, hinges=candidate_hinges(x, *settings.spans(len(totals))))
        for n, penalty in enumerate(PENALTIES):
            predicted = fitted_curve(
                replace(rest, penalty=penalty), totals[~held], search.x[:, held]
            )
            errors[n] += np.sum((predicted - totals[held]) ** 2)
    return PENALTIES[np.flatnonzero(errors <= errors.min() * (1 + 1e-9))[0]]
