"""What the settings ask of a cohort, checked before any scan is labelled."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from brainnorm.agsn import individuals
from brainnorm.agsn.analysis import UNKNOWN_GROUP
from brainnorm.agsn.covariates import Covariate
from brainnorm.agsn.settings import Settings
from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError, warn


@dataclass(frozen=True, eq=False)
class Request:
    members: dict[str, list[str]]
    """Each group's subjects."""
    covariates: list[Covariate]
    controls: str | None
    """Their group, as the cohort spells it."""


def check(
    cohort: Cohort, settings: Settings, ledger: Ledger, later_columns: Collection[str] = ()
) -> Request:
    """Refuse groups, covariates and controls that cannot work.

    `later_columns` are numbers that the cohort will gain before the tests.
    """
    members = _group_members(cohort, settings.group_by, ledger)
    if (grouping := column_key(settings.group_by)) in settings.covariates:
        raise InputError(f"`{grouping}` makes the groups, so it cannot be a covariate as well.")
    # A column of reference sizes is in the model already.
    reference = column_key(settings.reference or "") if settings.method != "converted" else None
    names = [name for name in settings.covariates if name != reference]
    known = {name: Covariate.of(cohort, name) for name in names if name not in later_columns}
    controls = None
    if settings.controls is not None:
        controls = individuals.control_group(members, settings.controls, grouping)
        own = {*members[controls]}
        usable = [subject for subject in ledger.usable(cohort) if subject.id in own]
        individuals.require_enough(controls, usable, list(known.values()))
    return Request(members, [known.get(name, Covariate(name, True)) for name in names], controls)


def _group_members(cohort: Cohort, group_by: str, ledger: Ledger) -> dict[str, list[str]]:
    column = column_key(group_by)
    if column == Settings.group_by and column not in cohort.columns:
        return {"all": cohort.ids}
    cohort.require(column)
    members = defaultdict(list)
    for subject in cohort:
        if (group := subject.text(column)) is None:
            group = UNKNOWN_GROUP
            ledger.warn(subject.id, f"It has no `{column}`, so it is in the group '{group}'.")
        members[group].append(subject.id)
    if len({group.casefold() for group in members}) < len(members):
        warn(f"Some groups differ only in letter case, and are kept apart: {', '.join(members)}.")
    return members
