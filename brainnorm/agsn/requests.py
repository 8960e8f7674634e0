"""What the settings ask of a cohort, checked before any scan is labelled."""

from collections.abc import Collection
from dataclasses import dataclass

from brainnorm.agsn import individuals
from brainnorm.agsn.settings import Settings
from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import groups
from brainnorm.comparison.covariates import Covariate
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import column_key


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
    members = groups.members_of(cohort, settings.group_by, ledger)
    groups.refuse_as_covariate(settings.group_by, settings.covariates)
    # A column of reference sizes is in the model already.
    reference = column_key(settings.reference or "") if settings.method != "converted" else None
    names = [name for name in settings.covariates if name != reference]
    known = {name: Covariate.of(cohort, name) for name in names if name not in later_columns}
    controls = None
    if settings.controls is not None:
        controls = individuals.control_group(
            members, settings.controls, column_key(settings.group_by)
        )
        own = {*members[controls]}
        usable = [subject for subject in ledger.usable(cohort) if subject.id in own]
        individuals.require_enough(controls, usable, list(known.values()))
    return Request(members, [known.get(name, Covariate(name, True)) for name in names], controls)
