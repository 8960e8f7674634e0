"""Call the studies in turn. They share checkpoints, so each head is analysed once."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from brainnorm.batch.edits import with_edits
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import NoSurvivors, with_verdicts
from brainnorm.batch.runner import Runner, expect
from brainnorm.batch.step_files import Workspace
from brainnorm.io.cohort import Cohort, CohortSource, read_cohort
from brainnorm.normalization.targets import TargetSource
from brainnorm.pipeline import tables
from brainnorm.pipeline.cost import cost
from brainnorm.pipeline.findings import Findings, attributed, with_run_verdicts
from brainnorm.pipeline.parts import Context, part_of
from brainnorm.pipeline.result import Result
from brainnorm.pipeline.settings import Settings
from brainnorm.problems import InputError, collect_warnings, warn


@with_keywords(Settings)
def run(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    target: TargetSource = "mni",
    runner: Runner | None = None,
) -> Result:
    """Take each subject's T1 through the studies.

    A subject for whom one study fails enters no study's mean, template or test. What was measured
    of it until then stays in `measures`, beside its status.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        Each subject needs a T1 as `image`.
    settings : Settings, optional
    target : str, path or image
        That of `normalize`.
    runner : Runner, optional
    **options
        `studies`, or any field of a study's settings, such as `covariates` or `tissues`. Also
        `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`, and `jobs`, `scheduler`,
        `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.run("scans", join="ages.csv", covariates=["age"]).measures.to_pandas()
    """
    settings, runner = settings or Settings(), runner or Runner()
    workspace = Workspace(runner.checkpoints)
    with collect_warnings() as warnings, workspace.runner_like(runner) as keeping:
        cohort = with_edits(read_cohort(cohort, files_are="image"), keeping.checkpoints)
        cohort.require("image")
        context, findings = Context(settings, target, keeping), Findings(cohort)
        for name in settings.studies:
            part_of(name).check(cohort, context)
        expect(keeping, cost(cohort, settings), cohort)
        not_run = _run_studies(cohort, context, findings)
        for name, reason in not_run.items():
            warn(f"`{name}` was not run. {reason}")
        ledger = findings.ledger()
        subjects = ledger.table()
        steps = tables.steps(settings.studies, findings, subjects)
        measures = tables.measures(cohort, context.done, findings, steps)
    done = {name: with_run_verdicts(own, subjects) for name, own in context.done.items()}
    return Result(
        measures,
        steps,
        subjects,
        done,
        (*warnings, *_warnings_of(done, said=warnings)),
        settings,
        cohort,
        workspace,
        not_run,
        {subject: findings.results[subject] for subject in ledger.failures},
    )


def _run_studies(cohort: Cohort, context: Context, findings: Findings) -> dict[str, str]:
    """Fill `context.done`, and say why any study is missing from it.

    When a subject fails, the studies before go again without it, from their checkpoints.
    """
    done = context.done
    errors: dict[str, InputError] = {}

    def is_due(name: str) -> bool:
        return findings.holds_a_failure(name, done[name]) if name in done else name not in errors

    while name := next(filter(is_due, context.settings.studies), None):
        part, ledger = part_of(name), findings.ledger()
        ledger.require_survivors()
        try:
            done[name] = part.run(with_verdicts(cohort, ledger.table()), context)
        except InputError as error:
            done.pop(name, None)
            errors[name] = error
            if isinstance(error, NoSurvivors) and not part.is_of_the_cohort:
                findings.add_failures(name, error.failures)
                findings.ledger().require_survivors()
        else:
            findings.add(name, done[name])
    if not done:
        raise next(iter(errors.values()))
    return {name: str(error) for name, error in errors.items()}


def _warnings_of(done: Mapping[str, Any], said: list[str]) -> list[str]:
    studies_of = defaultdict(list)
    for name, result in done.items():
        for message in result.warnings:
            if message not in said:
                studies_of[message].append(name)
    return [attributed(names, message) for message, names in studies_of.items()]
