"""The methods text, from the settings that were used."""

from brainnorm.agsn import Result
from brainnorm.agsn.summary import adjusted_by_pair
from brainnorm.report.agsn.findings import held_equal
from brainnorm.report.wording import counted, joined, paragraph

_MOST_NAMED = 8


def tests(result: Result) -> str:
    """The comparisons of groups and of single people. Empty if none was made."""
    groups, singly = _groups(result), people(result)
    return paragraph((groups or singly) and _structures(result), groups, singly)


def scaling(result: Result) -> str:
    settings, reference = result.settings, result._reference.described
    rule = {
        "shape-preserving": "equally in all directions, by the cube root of the group’s mean "
        f"reference size over its own. The reference was {reference}",
        "shape-standardizing": "by the group’s mean principal-axis distances of the reference over "
        f"its own, along {'those axes' if settings.own_axes else 'the nearest image axes'}. "
        f"The reference was {reference}",
        "converted": "by its conventional subject-to-template factors, each multiplied by the "
        "group’s mean of that factor’s reciprocal",
    }[settings.method]
    groups = len(result._groups)
    return paragraph(
        "For descriptive statistics, which entered no test, size" if tests(result) else "Size",
        "was controlled by anatomical global spatial normalization (Lancaster et al. 2010). Each "
        f"subject was scaled {rule}.",
        settings.isotropic and "The three factors were replaced by their geometric mean.",
        groups > 1 and f"Each of the {groups} groups was normalized on its own.",
        settings.exact
        and "One further constant for each group, structure and size made the means exact.",
    )


def _structures(result: Result) -> str:
    if not result.settings.structures:
        return ""
    rows = result.comparisons if len(result.comparisons) else result.individuals
    names = [
        f"{name} (the sum of {len(result._sums[label])} labels)" if label in result._sums else name
        for label, name in dict(zip(rows["label"], rows["name"], strict=True)).items()
    ]
    if len(names) > _MOST_NAMED:
        return f"Tests were limited to {len(names):,} structures ({result.settings.structures})."
    return f"Tests were limited to {joined(names)}."


def _groups(result: Result) -> str:
    if not (pairs := adjusted_by_pair(result)):
        return ""
    sizes = [f"{name} (n = {own['subjects']})" for name, own in result._compared.makeup.items()]
    regressors = joined(["group", result._reference.words, *result._covariates])
    tested = max(map(len, pairs.values()))
    brains = result._compared.whole_brains
    others = [
        rows[0]["other_reference"] for p, rows in pairs.items() if p in brains and brains[p].differs
    ]
    return paragraph(
        f"To compare the groups {joined(sizes)}, each unscaled volume was regressed on "
        f"{regressors}, with heteroscedasticity-consistent (HC2) standard errors and "
        "Satterthwaite’s degrees of freedom.",
        tested > 1
        and f"The false discovery rate was controlled over the {tested:,} structures"
        f"{' of each pair of groups' if len(pairs) > 1 else ''} by the Benjamini–Hochberg "
        "procedure.",
        others
        and "Since the brain as a whole differed between groups, the comparison was repeated with "
        f"{held_equal(result, others[0])} held equal instead.",
    )


def people(result: Result) -> str:
    """The comparison with controls. Empty if none was made."""
    if result._norms is None or not len(result.individuals):
        return ""
    norms = result._norms
    fewer = sum(own != result._covariates for own in norms.held_equal.values())
    return paragraph(
        f"{counted(len(norms.held_equal), 'person was', 'people were each')} compared with "
        f"{counted(len(norms.subjects), 'control')}. Each volume was regressed on "
        f"{held_equal(result)} in the controls alone, and judged by the prediction interval of "
        "that regression (Crawford and Garthwaite 2007).",
        norms.pairs
        and "Asymmetry, the difference between the sides over their mean, was judged in the same "
        "way without a term for size.",
        fewer
        and f"For {counted(fewer, 'person', 'people')}, a covariate that was missing or that no "
        "control shared was left out.",
        "The false discovery rate was controlled within each person by the Benjamini–Hochberg "
        "procedure.",
    )
