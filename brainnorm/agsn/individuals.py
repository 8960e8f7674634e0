"""Each person outside the group of controls, against those controls."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.agsn.anatomy import Label
from brainnorm.agsn.prediction import FEWEST_FREEDOM, Predicted, predict
from brainnorm.agsn.sample import Sample
from brainnorm.agsn.whole_sizes import Reference
from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import confounds, covariates, statistics
from brainnorm.comparison.covariates import Covariate
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.people import repeated_people
from brainnorm.io.labels import sides
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Array

COLUMNS = (
    *("subject", "label", "name", "volume_mm3", "expected_mm3", "z", "centile", "p", "q"),
    *("expected_low_mm3", "expected_high_mm3", "t", "df", "controls"),
    *("asymmetry", "expected_asymmetry", "asymmetry_z", "asymmetry_centile"),
    *("asymmetry_p", "asymmetry_q", "group"),
)
NOBODY = Table(COLUMNS, [])
_FEW_CONTROLS = 10
_AGES_THAT_MATTER = 10
_OTHER_VOXELS = 1.1


@dataclass(frozen=True, eq=False)
class Norms:
    """The controls, as a person's page draws them."""

    group: str
    subjects: Sequence[str]
    z: Mapping[Label, Array]
    """Each control's volume against the other controls'."""
    asymmetry_z: Mapping[Label, Array]
    """The same for each pair, under its left label."""
    pairs: Mapping[tuple[Label, Label], str]
    """Each pair's name, under its left and right labels."""
    makeup: Mapping[str, str]
    """Their reference sizes and covariates, in words."""
    held_equal: Mapping[str, tuple[str, ...]]
    """For each person, the covariates that could be used."""
    warnings: tuple[str, ...]
    """About the controls, and so about every person's centiles."""


def control_group(groups: Mapping[str, Sequence[str]], wanted: str, group_by: str) -> str:
    """The group that `--controls` names, in any letter case."""
    alike = [name for name in groups if name.casefold() == wanted.casefold()]
    if wanted not in groups and len(alike) != 1:
        has = "no groups" if [*groups] == ["all"] else f"the groups {listing(list(groups), 12)}"
        raise InputError(
            f"The controls cannot be '{wanted}': the cohort has {has}. Name the controls' group as "
            f"the column `{group_by}` does, or choose another column with --group-by."
        )
    if len(groups) == 1:
        raise InputError(
            f"Everyone is among the controls, '{wanted}', so there is nobody to compare with them. "
            f"Give the patients another `{group_by}`."
        )
    return wanted if wanted in groups else alike[0]


def require_enough(group: str, controls: Sequence[Subject], chosen: Sequence[Covariate]) -> None:
    complete = [s for s in controls if all(own.value(s) is not None for own in chosen)]
    values = [covariates.known_values(own, complete) for own in chosen]
    slopes = sum(len({*v}) - 1 if v.dtype.kind == "U" else len({*v}) > 1 for v in values if len(v))
    if len(complete) < (needed := 2 + slopes + FEWEST_FREEDOM):
        raise InputError(
            f"The group '{group}' has {len(complete)} usable controls, and a model of the "
            f"reference {'and these covariates ' if chosen else ''}needs at least {needed}. "
            f"Add controls{', fill in their covariates, or name fewer' if chosen else ''}."
        )


def judge(
    sample: Sample,
    group_names: Sequence[str],
    controls_name: str,
    chosen: Sequence[Covariate],
    tested: Sequence[Label] | None,
    reference: Reference,
    ledger: Ledger,
) -> tuple[Table, Norms]:
    """The rows of `individuals.csv`. `tested` are the structures of interest, or None for all."""
    number = group_names.index(controls_name) if controls_name in group_names else -1
    controls, people = sample.only(sample.groups == number), sample.only(sample.groups != number)
    require_enough(controls_name, controls.subjects, chosen)
    flagged = [subject for subject in controls.ids if ledger.is_warned(subject)]
    controls = controls.only(
        np.array([covariates.has_all(subject, chosen, ledger) for subject in controls.subjects])
    )
    with collect_warnings() as warnings:
        _check_controls(controls, people, chosen, [s for s in flagged if s in controls.ids])
    for message in warnings:
        warn(message)
    if not people.subjects:
        warn(
            f"Nobody outside '{controls_name}' could be measured, so nobody is compared with them."
        )
    for n, person in enumerate(people.subjects):
        _check_range(person, people.reference_sizes[n], controls, chosen, reference, ledger)

    every_pair = sides.pairs(dict(zip(sample.labels, sample.names, strict=True)))
    labels = _with_sides(tested, sample, every_pair) if tested else list(sample.labels)
    pairs = {name: pair for name, pair in every_pair.items() if {*pair} & {*labels}}
    usable = {s.id: _usable(s, controls.subjects, chosen, ledger) for s in people.subjects}
    volumes, among = _against(controls, people, chosen, usable, _Volumes(labels))
    asymmetries, asymmetries_among = _against(
        controls, people, chosen, usable, _Asymmetries(list(pairs.values()))
    )

    names = [sample.names[place] for place in sample.places(labels)]
    for subject, is_known in zip(people.ids, np.isfinite(volumes.t), strict=True):
        lacking = [name for name, known in zip(names, is_known, strict=True) if not known]
        if lacking and (tested or not is_known.any()):
            ledger.warn(
                subject,
                f"It has no centile for {listing(lacking)}, which it or too many controls lack, "
                "or which is the reference itself.",
            )
    groups = [group_names[n] for n in people.groups]
    table = _table(people.ids, groups, labels, names, volumes, [*pairs.values()], asymmetries)
    return table, Norms(
        controls_name,
        controls.ids,
        dict(zip(labels, among.z.T, strict=True)),
        dict(zip((left for left, _ in pairs.values()), asymmetries_among.z.T, strict=True)),
        {pair: name.capitalize() for name, pair in pairs.items()},
        covariates.makeup(
            controls.subjects, chosen, reference.with_heading(controls.reference_sizes)
        ),
        {person: tuple(own.name for own in held) for person, held in usable.items()},
        tuple(warnings),
    )


def _with_sides(
    tested: Sequence[Label], sample: Sample, pairs: Mapping[str, tuple[Label, Label]]
) -> list[Label]:
    """Both sides together would hide a loss on one, so each side is tested as well."""
    names = (sample.names[place].casefold() for place in sample.places(tested))
    each = ((label, *pairs.get(name, ())) for label, name in zip(tested, names, strict=True))
    return list(dict.fromkeys(label for own in each for label in own))


@dataclass(frozen=True)
class _Volumes:
    labels: Sequence[Label]
    follows_size = True

    def of(self, sample: Sample) -> Array:
        return sample.volumes[:, sample.places(self.labels)]


@dataclass(frozen=True)
class _Asymmetries:
    """Left minus right, over their mean."""

    pairs: Sequence[tuple[Label, Label]]
    follows_size = False

    def of(self, sample: Sample) -> Array:
        left, right = (_Volumes([pair[n] for pair in self.pairs]).of(sample) for n in (0, 1))
        return 2 * (left - right) / (left + right)


def _against(
    controls: Sample,
    people: Sample,
    chosen: Sequence[Covariate],
    usable: Mapping[str, tuple[Covariate, ...]],
    measure: _Volumes | _Asymmetries,
) -> tuple[Predicted, Predicted]:
    """The people against the controls, and each control against the others."""

    def design(sample: Sample, held: Sequence[Covariate]) -> Array:
        columns = [np.empty((len(sample.subjects), 0))]
        if measure.follows_size:
            columns.append(sample.reference_sizes[:, None])
        for own in held:
            values = covariates.known_values(own, sample.subjects)[:, None]
            levels = np.unique(covariates.known_values(own, controls.subjects))
            columns.append(values if own.is_number else values == levels[1:])
        return np.hstack(columns).astype(float)

    def fit(some: Sample, held: Sequence[Covariate]) -> tuple[Predicted, Predicted]:
        return predict(
            measure.of(controls), design(controls, held), measure.of(some), design(some, held)
        )

    found = Predicted.unknown(measure.of(people).shape)
    for held in set(usable.values()):
        alike = np.array([usable[person] == held for person in people.ids])
        found.place(alike, fit(people.only(alike), held)[0])
    return found, fit(controls, chosen)[1]


def _usable(
    person: Subject, controls: Sequence[Subject], chosen: Sequence[Covariate], ledger: Ledger
) -> tuple[Covariate, ...]:
    """The covariates for which the controls can say what to expect of this person."""
    usable = []
    for own in chosen:
        value, known = own.value(person), {*covariates.known_values(own, controls).tolist()}
        if value is None:
            cause = f"It has no usable `{own.name}`"
        elif value not in known and (not own.is_number or len(known) == 1):
            cause = f"No control has its `{own.name}`, {person.text(own.name)}"
        else:
            usable.append(own)
            continue
        ledger.warn(person.id, f"{cause}, so its centiles do not allow for that and may mislead.")
    return tuple(usable)


def _check_controls(
    controls: Sample, people: Sample, chosen: Sequence[Covariate], flagged: Sequence[str]
) -> None:
    if len(controls.subjects) < _FEW_CONTROLS:
        warn(
            f"With only {len(controls.subjects)} controls the expected ranges are wide, so a real "
            "loss may well lie within them. The p-values allow for that."
        )
    if flagged:
        warn(
            f"The controls include {listing(flagged)}, with warnings. One faulty control widens "
            "the expected range and can hide a patient's loss. Check them, or use --exclude."
        )
    repeated = repeated_people([*controls.subjects, *people.subjects]).values()
    if twice := [s.id for scans in repeated for s in scans if s.id in controls.ids]:
        warn(
            f"The controls {listing(twice)} have other scans in the cohort. Centiles assume that "
            "each control is a different person, and not the patient. Keep one scan of each."
        )
    ages = _numbers([*controls.subjects, *people.subjects], "age")
    if len(ages) and np.ptp(ages) > _AGES_THAT_MATTER and "age" not in (c.name for c in chosen):
        warn(
            f"Ages run from {ages.min():.3g} to {ages.max():.3g}, and the centiles do not allow "
            f"for age. Add --covariates {','.join([*(own.name for own in chosen), 'age'])}."
        )


def _check_range(
    person: Subject,
    size: float,
    controls: Sample,
    chosen: Sequence[Covariate],
    reference: Reference,
    ledger: Ledger,
) -> None:
    """Warn if the person is unlike every control, in the model's terms or in the scan's making."""
    what = {"head": "head size", "brain": "brain size", "other": "reference size"}[reference.kind]
    scale, unit = (1000, " ml") if reference.in_mm3 else (1, "")
    ranges = {what: (np.array([size / scale]), controls.reference_sizes / scale, unit)}
    for column in dict.fromkeys(["age", *(own.name for own in chosen if own.is_number)]):
        ranges[f"`{column}`"] = _numbers([person], column), _numbers(controls.subjects, column), ""
    outside = [
        f"Its {name}, {own[0]:,.4g}{unit}, lies outside the controls' {known.min():,.4g} to "
        f"{known.max():,.4g}."
        for name, (own, known, unit) in ranges.items()
        if len(own) and len(known) and not known.min() <= own[0] <= known.max()
    ]
    if outside:
        remedy = "Its centiles are therefore an extrapolation. Add controls like it."
        ledger.warn(person.id, " ".join([*outside, remedy]))
    for column in filter(confounds.ACQUISITION.fullmatch, person.values):
        if column not in (own.name for own in chosen) and _is_unlike(person, controls, column):
            ledger.warn(
                person.id,
                f"No control has its `{column}`, {person.text(column)}. Volumes depend on how a "
                "scan was made, so its centiles may mislead. Use controls scanned alike.",
            )


def _is_unlike(person: Subject, controls: Sample, column: str) -> bool:
    own, known = _numbers([person], column), _numbers(controls.subjects, column)
    if column == "scan_voxel_mm3" and len(own) and len(known):
        return bool((np.abs(np.log(known / own[0])) > np.log(_OTHER_VOXELS)).all())
    levels = {subject.text(column) for subject in controls.subjects} - {None}
    # A column with another value for everyone, such as a scan's number, says nothing.
    return 0 < 2 * len(levels) <= len(controls.subjects) and person.text(column) not in levels


def _numbers(subjects: Sequence[Subject], column: str) -> Array:
    cells = (subject.values.get(column) for subject in subjects)
    return np.array([v for v in cells if isinstance(v, int | float | np.number) and v == v], float)


def _table(
    people: Sequence[str],
    groups: Sequence[str],
    labels: Sequence[Label],
    names: Sequence[str],
    volumes: Predicted,
    pairs: Sequence[tuple[Label, Label]],
    asymmetries: Predicted,
) -> Table:
    """A row's asymmetry is that of its own side: negative if it is the smaller."""
    of_pair: dict[Label, tuple[int, float]] = defaultdict(lambda: (-1, np.nan))
    for n, (left, right) in enumerate(pairs):
        of_pair[left], of_pair[right] = (n, 1), (n, -1)
    pair, sign = (np.array(part) for part in zip(*map(of_pair.__getitem__, labels), strict=True))

    def by_label(values: Array) -> Array:
        return np.column_stack([values, np.full(len(values), np.nan)])[:, pair]

    person, place = np.nonzero(np.isfinite(volumes.t))
    margin, centile = volumes.margin, by_label(asymmetries.centile)
    numbers = (
        *(volumes.observed, volumes.expected, volumes.z, volumes.centile, volumes.p),
        _q(volumes.p),
        *(volumes.expected - margin, volumes.expected + margin, volumes.t),
        *(np.nan_to_num(count).astype(int) for count in (volumes.freedom, volumes.controls)),
        *(sign * by_label(v) for v in (asymmetries.observed, asymmetries.expected, asymmetries.z)),
        np.where(sign < 0, 100 - centile, centile),
        *(by_label(asymmetries.p), by_label(_q(asymmetries.p))),
    )
    columns = (
        np.array(people, object)[person],
        *(np.array(own, object)[place] for own in (labels, names)),
        *(values[person, place] for values in numbers),
        np.array(groups, object)[person],
    )
    return Table.from_columns(dict(zip(COLUMNS, columns, strict=True)))


def _q(p: Array) -> Array:
    """Over each person's own tests."""
    return np.reshape([statistics.false_discovery_rates(own) for own in p], p.shape)
