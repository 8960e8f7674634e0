"""Call the studies in turn. They share checkpoints, so each head is analysed once."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from brainnorm import agsn, cranium, labelling, normalization, template, tissue
from brainnorm.agsn.model_labels import check_settings
from brainnorm.batch.ledger import NoSurvivors
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import Scratch
from brainnorm.cranium.result import MEASURES
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.tables import column_key
from brainnorm.normalization.targets import TargetSource, load_target
from brainnorm.pipeline import tables
from brainnorm.pipeline.result import Result
from brainnorm.pipeline.settings import Settings
from brainnorm.problems import InputError, collect_warnings, warn

OWN_LABELS_UNUSED = (
    "`agsn` uses the structures that `label` finds, and not the cohort's own `labels`. "
    "To use those, leave `label` out of the studies."
)


def run(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    target: TargetSource = "mni",
    runner: Runner | None = None,
) -> Result:
    """Take each subject's `image` through the studies. `target` is that of `normalize`.

    A study that fails for one subject costs that subject only what depends on it.
    """
    settings, runner = settings or Settings(), runner or Runner()
    if runner.checkpoints.folder is not None:
        return _run(cohort, settings, target, runner, None)
    scratch = Scratch()
    with Runner(
        runner.jobs, scheduler=runner.scheduler, progress=runner.progress, checkpoints=scratch.path
    ) as keeping:
        return _run(cohort, settings, target, keeping, scratch)


def _run(
    source: CohortSource,
    settings: Settings,
    target: TargetSource,
    runner: Runner,
    scratch: Scratch | None,
) -> Result:
    done: dict[str, Any] = {}
    fates = tables.Fates()
    with collect_warnings() as warnings:
        cohort = read_cohort(source, files_are="image")
        _check(cohort, settings, target, runner)
        studies = {
            "cranium": lambda: cranium.measure(cohort, settings.cranium, runner=runner),
            "segment": lambda: tissue.segment(cohort, runner=runner),
            "label": lambda: labelling.label(cohort, runner=runner),
            "normalize": lambda: normalization.normalize(
                cohort, settings.normalize, target=target, runner=runner
            ),
            "agsn": lambda: _scale(cohort, settings, done, runner),
            "template": lambda: template.build(cohort, settings.template, runner=runner),
        }
        for name in settings.studies:
            try:
                done[name] = studies[name]()
            except NoSurvivors as error:
                fates.add_failures(name, error.failures)
            except InputError as error:
                if not done and name == settings.studies[-1]:
                    raise
                warn(f"`{name}` was not run. {error}")
            else:
                fates.add(name, done[name].subjects)
        ledger = fates.ledger(cohort.ids)
        if not done:
            raise NoSurvivors(ledger.failures)
        measures = tables.measures(cohort, done)
    return Result(
        measures,
        fates.steps(cohort.ids, settings.studies, done),
        ledger.table(),
        done,
        (*warnings, *_warnings_of(done, said=warnings)),
        settings,
        cohort,
        runner.checkpoints,
        scratch,
    )


def _check(cohort: Cohort, settings: Settings, target: TargetSource, runner: Runner) -> None:
    """Refuse now what a later study would refuse only after hours of the others' work."""
    cohort.require("image")
    if "normalize" in settings.studies:
        for column in settings.normalize.already_aligned:
            cohort.require(column)
        with collect_warnings():  # `normalize` gives them.
            load_target(target, runner.checkpoints)
    if "cranium" in settings.studies and settings.cranium.validate_against:
        cohort.require(column_key(settings.cranium.validate_against))
    if "agsn" not in settings.studies:
        return
    own, measured = settings.agsn, _from_cranium(cohort, settings)
    if measured and "cranium" not in settings.studies:
        raise InputError(f"`{measured[0]}` is measured by `cranium`. Add that to the studies.")
    group = [own.group_by] if own.group_by != agsn.Settings.group_by else []
    for column in map(column_key, (*own.covariates, *group)):
        if column not in measured:
            cohort.require(column)
    if "label" not in settings.studies:
        return
    check_settings(cohort, own, later_columns=measured)
    if "labels" in cohort.columns:
        warn(OWN_LABELS_UNUSED)


def _from_cranium(cohort: Cohort, settings: Settings) -> list[str]:
    """The head sizes that aGSN is told to use and the cohort does not hold."""
    named = map(column_key, (settings.agsn.reference or "", *settings.agsn.covariates))
    return [column for column in named if column in MEASURES and column not in cohort.columns]


def _scale(
    cohort: Cohort, settings: Settings, done: Mapping[str, Any], runner: Runner
) -> agsn.Result:
    wanted = _from_cranium(cohort, settings)
    if "label" in settings.studies:
        if "label" not in done:
            raise InputError("It needs the structures, and `label` found none.")
        cohort = done["label"].labelled
    if wanted:
        sizes = (
            {row["subject"]: row for row in done["cranium"].cranium} if "cranium" in done else {}
        )
        subjects = (
            Subject(s.id, {**s.values, **{c: sizes.get(s.id, {}).get(c) for c in wanted}})
            for s in cohort
        )
        cohort = replace(cohort, subjects=tuple(subjects))
    return agsn.normalize(cohort, settings.agsn, runner=runner)


def _warnings_of(done: Mapping[str, Any], said: list[str]) -> list[str]:
    studies_of = defaultdict(list)
    for name, result in done.items():
        for message in result.warnings:
            if message not in said:
                studies_of[message].append(name)
    return [tables.attributed(names, message) for message, names in studies_of.items()]
