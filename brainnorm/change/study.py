"""Measure each person's change between visits, and compare the groups' rates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from brainnorm.batch.edits import with_edits
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, NoSurvivors, with_statuses
from brainnorm.batch.runner import Outcome, Runner, expect
from brainnorm.batch.step_files import Workspace
from brainnorm.change import checks, cost, rates, tables
from brainnorm.change.measuring import measure_person, template_subject
from brainnorm.change.people import Person, is_bare_pair, people_in, read_visits, warn_of_times
from brainnorm.change.result import Course, Result
from brainnorm.change.settings import Settings
from brainnorm.change.template import Template, build
from brainnorm.change.visit import Visit, inspect
from brainnorm.io.cohort import Cohort, CohortSource
from brainnorm.problems import collect_warnings, listing, warn

T = TypeVar("T")

ALONE = "It is its person's only usable visit, so it is left out of `change`."
_MOST_THREADS = 4


@with_keywords(Settings)
def measure(
    cohort: CohortSource, settings: Settings | None = None, *, runner: Runner | None = None
) -> Result:
    """Measure how each structure's volume changed between each person's visits.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        A subject for each visit, with a T1 as `image`. Its `person` or `session` says whose it is,
        unless BIDS' names do, and its `years`, `date`, `acq_time` or `age` says when.
    settings : Settings, optional
    runner : Runner, optional
    **options
        Any field of `Settings`; `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`;
        and `jobs`, `scheduler`, `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.change.measure("visits.csv", covariates=["age"]).changes.to_pandas()
    """
    settings, runner = settings or Settings(), runner or Runner()
    with collect_warnings() as warnings:
        cohort = with_edits(read_visits(cohort), runner.checkpoints)
        ledger, workspace = Ledger(cohort), Workspace(runner.checkpoints)
        check(cohort, settings)
        if is_bare_pair(cohort):
            warn(f"{' and '.join(cohort.ids)} are taken for two visits of one person.")
        visits = _inspected(cohort, ledger, runner, workspace)
        templates = _templates(cohort, visits, settings, ledger, runner, workspace)
        courses = _courses(cohort, visits, templates, ledger, runner, workspace)

        people = [course.person for course in courses.values()]
        series = {person: tables.series_of(course) for person, course in courses.items()}
        for person in people:
            brain = series[person.id][tables.BRAIN].change_percent
            doubts = (
                *checks.unlike_visits(courses[person.id]),
                *checks.unlikely_change(person, brain),
            )
            for visit in person.ids:
                for doubt in doubts:
                    ledger.warn(visit, doubt)
        _warn_of_the_alone(cohort, ledger)
        warn_of_times(people)
        checks.warn_of_scale(list(courses.values()), settings.skull_scaling)
        comparison, groups = rates.compare(people, series, cohort, settings, ledger)

    subjects = ledger.table()
    return Result(
        tables.changes(courses, series, ledger),
        tables.volumes(courses, series),
        with_statuses(tables.visits(courses), subjects),
        tables.means(series, groups),
        comparison.table,
        subjects,
        settings,
        cohort,
        tuple(warnings),
        courses,
        groups,
        comparison.makeup,
    )


def check(cohort: Cohort, settings: Settings) -> None:
    """Refuse, before any work, a cohort whose visits, times, groups or covariates are unusable."""
    cohort.require("image")
    ledger = Ledger(cohort)
    with collect_warnings():  # They are given when the people who were measured are known.
        rates.plan(_followed(cohort, ledger), cohort, settings, ledger)


def _followed(cohort: Cohort, ledger: Ledger) -> list[Person]:
    """Those who still have two visits or more."""
    people = people_in(cohort, ledger.failures)
    if not (followed := [person for person in people if person.visits[1:]]):
        raise NoSurvivors(ledger.failures | {person.ids[0]: ALONE for person in people})
    return followed


def _warn_of_the_alone(cohort: Cohort, ledger: Ledger) -> None:
    alone = [person for person in people_in(cohort, ledger.failures) if not person.visits[1:]]
    for person in alone:
        ledger.warn(person.ids[0], ALONE)
    if alone:
        warn(
            f"These people have only one usable visit, and are left out: "
            f"{listing([own.id for own in alone], 20)}."
        )


def _inspected(
    cohort: Cohort, ledger: Ledger, runner: Runner, workspace: Workspace
) -> dict[str, Visit]:
    subjects = [visit for person in _followed(cohort, ledger) for visit in person.visits]
    expect(runner, cost.cost(), subjects)
    tasks = {subject.id: (subject, workspace.checkpoints) for subject in subjects}
    return {
        subject: replace(
            visit,
            scan=replace(visit.scan, files=workspace.hold_all(visit.scan.files)),
            corrections=visit.corrections and workspace.hold(visit.corrections),
        )
        for subject, visit in ledger.successes(runner.map(cost.INSPECTING, inspect, tasks))
    }


def _templates(
    cohort: Cohort,
    visits: Mapping[str, Visit],
    settings: Settings,
    ledger: Ledger,
    runner: Runner,
    workspace: Workspace,
) -> dict[str, Template]:
    people, templates = _followed(cohort, ledger), {}
    shared = workspace.checkpoints, _threads(runner, people)
    tasks = {
        p.id: (p.id, [visits[v] for v in p.ids], settings.skull_scaling and not p.is_child, *shared)
        for p in people
    }
    for person, own in _successes(runner.map(cost.ALIGNING, build, tasks), people, ledger):
        held = {v: replace(one, file=workspace.hold(one.file)) for v, one in own.visits.items()}
        templates[person.id] = replace(own, files=workspace.hold_all(own.files), visits=held)
        for visit, reason in own.strangers.items():
            ledger.fail(visit, reason)
    return templates


def _courses(
    cohort: Cohort,
    visits: Mapping[str, Visit],
    templates: Mapping[str, Template],
    ledger: Ledger,
    runner: Runner,
    workspace: Workspace,
) -> dict[str, Course]:
    people, tasks, courses = _followed(cohort, ledger), {}, {}
    means = Cohort(tuple(template_subject(own.id, templates[own.id]) for own in people))
    shared = workspace.checkpoints, _threads(runner, people)
    for person, subject in zip(people, with_edits(means, runner.checkpoints), strict=True):
        corrected = {v: file for v in person.ids if (file := visits[v].corrections)}
        ends = person.ids[0], person.ids[-1]
        tasks[person.id] = (subject, templates[person.id], ends, corrected, *shared)
    for person, own in _successes(
        runner.map(cost.MEASURING, measure_person, tasks), people, ledger
    ):
        subject, template, *_ = tasks[person.id]
        measured = replace(own, files=workspace.hold_all(own.files))
        own_visits = [visits[visit] for visit in person.ids]
        courses[person.id] = Course(person, own_visits, template, subject, measured)
    _followed(cohort, ledger)
    return courses


def _successes(
    outcomes: Iterator[Outcome[T]], people: Sequence[Person], ledger: Ledger
) -> Iterator[tuple[Person, T]]:
    """What becomes of a person becomes of each of their visits."""
    for outcome, person in zip(outcomes, people, strict=True):
        each_visit = (replace(outcome, subject=visit) for visit in person.ids)
        if found := list(ledger.successes(each_visit)):
            yield person, found[0][1]


def _threads(runner: Runner, people: Sequence[Person]) -> int:
    """With fewer people than jobs, each has the spare cores. No result depends on that."""
    return 1 if runner.scheduler else max(1, min(runner.jobs // len(people), _MOST_THREADS))
