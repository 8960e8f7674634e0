"""Cohorts whose labels are BrainNorm's own, and labelling those that have only scans."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from brainnorm.agsn import scaling
from brainnorm.agsn.catalogue import Catalogue
from brainnorm.agsn.earlier import with_earlier_findings
from brainnorm.agsn.measuring import Measured
from brainnorm.agsn.references import ReferenceColumn
from brainnorm.agsn.settings import Settings
from brainnorm.batch.edits import LABELLED_BY
from brainnorm.batch.ledger import Ledger, NoSurvivors
from brainnorm.batch.runner import Runner
from brainnorm.batch.unlike_scans import warn_if_unlike
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.labels.names import LabelNames, NamesSource, names_for
from brainnorm.problems import InputError, listing, warn
from brainnorm.reference.structures import COLOURS_FILE, NAMES, label_names
from brainnorm.space.segmentation import Segmentation

if TYPE_CHECKING:  # Importing it takes as long as measuring ten label maps.
    from brainnorm.labelling import Result as Labelled

_SOURCES = ("labels", "measurements", "stats")
# A user may have removed some of our segments, or added a few.
_FEWEST_OF_OUR_NAMES = 100
_MOST_FOREIGN_SHARE = 0.2
_NO_MIXING = (
    "Tools draw borders differently, so their volumes cannot be compared. Use one tool for all: "
    "without the column `labels`, every scan is labelled here."
)


def _is_labelled(subject: Subject) -> bool:
    return any(column in subject.values for column in _SOURCES)


def _has_ours(subject: Subject) -> bool:
    """By what `brainnorm label` notes in its cohort, or by the names of the structures."""
    labels = subject.values.get("labels")
    if labels is not None and "labelled_by" in subject.values:
        return subject.text("labelled_by") == LABELLED_BY
    if isinstance(labels, Segmentation):
        names = set(labels.names.values())
    else:
        names = {row.name for row in subject.values.get("measurements", ())}
    return len(names.intersection(NAMES.values())) >= _FEWEST_OF_OUR_NAMES


def _lies_among_ours(subject: Subject) -> bool:
    """This is no proof either way, since a user may edit or copy the files."""
    labels = subject.values.get("labels")
    return isinstance(labels, Path) and (labels.parent.parent / COLOURS_FILE).is_file()


def to_label(cohort: Cohort) -> list[Subject]:
    """Those who lack `labels`, if the cohort has scans and no other tool's structures."""
    given = [subject for subject in cohort if _is_labelled(subject)]
    if not all("labels" in subject.values and _has_ours(subject) for subject in given):
        return []
    if not given and any(c == "mask" or c.partition("_")[0] == "mesh" for c in cohort.columns):
        return []
    lacking = [subject for subject in cohort if not _is_labelled(subject)]
    return lacking if any("image" in subject.values for subject in lacking) else []


def are_ours(cohort: Cohort, ledger: Ledger) -> bool:
    """Whether the study rests on our labels. A mixture with another tool's is refused."""
    given = [subject for subject in cohort if _is_labelled(subject)]
    others = [subject.id for subject in given if not _has_ours(subject)]
    if others and len(others) < len(given):
        raise InputError(
            f"The labels of {listing(others)} are not marked as BrainNorm's in the column "
            f"`labelled_by`, and the other subjects' are. {_NO_MIXING}"
        )
    for subject in cohort if others else ():
        if "image" in subject.values and not _is_labelled(subject):
            ledger.fail(
                subject.id,
                "It has no `labels`. Its scan is not labelled here, since the others' labels are "
                "another tool's. Label it with that tool, or label all with `brainnorm label`.",
            )
    elsewhere = [subject.id for subject in given if not _lies_among_ours(subject)]
    if others and 0 < len(elsewhere) < len(given):
        warn(
            f"Some labels lie in an output folder of `brainnorm label`, but not those of "
            f"{listing(elsewhere)}. If those are BrainNorm's too, give all subjects a column "
            f"`labelled_by` that says BrainNorm. {_NO_MIXING}"
        )
    if not given and {"image", "mask"} <= {*cohort.columns}:
        warn(
            "The cohort has no `labels`, so each `mask` is measured in their place. For named "
            "structures, run `brainnorm label` first and give its cohort.csv."
        )
    return not others and bool(given or to_label(cohort))


def our_names(cohort: Cohort, given: NamesSource) -> tuple[LabelNames, Path | None]:
    """Our names with the user's laid over them, and the file of those."""
    ours = label_names()
    # A file that lies beside scans belongs to some other labels.
    own, file = names_for(cohort.source if any(map(_is_labelled, cohort)) else None, given)
    renames = any(NAMES.get(label, name) != name for label, name in own.names.items())
    if renames and own.names.keys() - {0, *NAMES}:
        warn(
            f"The names in {file or 'the dictionary'} are not used, since they are for another "
            "tool's label numbers. BrainNorm's labels bring their own names."
        )
        return ours, None
    return LabelNames({**ours.names, **own.names}, {**ours.groups, **own.groups}), file


def check_settings(cohort: Cohort, settings: Settings, names: LabelNames | None = None) -> None:
    """Refuse, before the long work of labelling, settings that our labels cannot meet."""
    catalogue = Catalogue(names or label_names())
    catalogue.names.update(NAMES.items())
    if settings.reference and ReferenceColumn.of(cohort, settings) is None:
        catalogue.select(settings.reference)
    catalogue.add_unions(settings.unions)
    if settings.structures:
        catalogue.add_tested(settings.structures)
    if settings.method == "converted":
        scaling.require_conventional_factors(cohort)


def label_missing(
    cohort: Cohort, settings: Settings, names: LabelNames, runner: Runner, ledger: Ledger
) -> tuple[Cohort, "Labelled | None"]:
    """The cohort with `labels` for each scan that lacked them, and the result that made them.

    Whatever `label` warned of is said again, whether it ran now or earlier.
    """
    cohort, result = _label(with_earlier_findings(cohort, ledger), settings, names, runner, ledger)
    usable = ledger.usable(cohort)
    warn_if_unlike(usable)
    if settings.reference is None and any(s.values.get("scan_stripped") for s in usable):
        warn(
            "The reference includes the CSF around the brain, and in skull-stripped scans that "
            "depends on how tightly each was stripped. To leave it out, give --reference Brain."
        )
    return cohort, result


def _label(
    cohort: Cohort, settings: Settings, names: LabelNames, runner: Runner, ledger: Ledger
) -> tuple[Cohort, "Labelled | None"]:
    if not (subjects := to_label(cohort)):
        return cohort, None
    from brainnorm import labelling

    check_settings(cohort, settings, names)
    try:
        result = labelling.label(Cohort(tuple(subjects), cohort.source), runner=runner)
    except NoSurvivors as error:
        for subject, reason in error.failures.items():
            ledger.fail(subject, reason)
        ledger.require_survivors()
        return cohort, None
    labelled = {subject.id: subject for subject in result.labelled}
    warn(
        f"BrainNorm found the structures in {len(labelled):,} of the scans itself, so they are "
        "model-labelled. Look at their outlines before you use the volumes."
    )
    for message in result.warnings:
        warn(message)
    for subject, verdict in result.subjects.found.items():
        ledger.note(subject, verdict)
    return replace(cohort, subjects=tuple(labelled.get(s.id, s) for s in cohort)), result


def require_our_numbers(measured: Mapping[str, Measured]) -> None:
    """A table may keep its `labelled_by` when its `labels` are replaced."""

    def foreign_share(own: Measured) -> float:
        sizes = zip(own.anatomy.labels, own.anatomy.axes.volume_mm3.tolist(), strict=True)
        numbered = {label: size for label, size in sizes if isinstance(label, int)}
        return sum(numbered[n] for n in numbered.keys() - NAMES) / (sum(numbered.values()) or 1)

    if others := [s for s, own in measured.items() if foreign_share(own) > _MOST_FOREIGN_SHARE]:
        raise InputError(
            f"The labels of {listing(others)} are marked as BrainNorm's in the column "
            f"`labelled_by`, but their numbers are another tool's. {_NO_MIXING}"
        )
