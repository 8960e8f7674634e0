"""Who is in which group, and whether those groups can be compared."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import confounds
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cohort.people import person_of
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError, listing, warn

GROUP = "group"
UNKNOWN_GROUP = "unknown"
_MOST_GROUPS = 12
_FEWEST_TRUSTED = 5


def members_of(cohort: Cohort, group_by: str, ledger: Ledger) -> dict[str, list[str]]:
    """Each group's subjects. A cohort without the default column is one group."""
    column = column_key(group_by)
    if column == GROUP and column not in cohort.columns:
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


def refuse_as_covariate(group_by: str, covariates: Collection[str]) -> None:
    if (grouping := column_key(group_by)) in covariates:
        raise InputError(f"`{grouping}` makes the groups, so it cannot be a covariate as well.")


def comparable(members: Mapping[str, Sequence[str]], options: Sequence[str]) -> list[str]:
    """The groups to compare: none, or at least two. `options` were given for that alone."""
    names = [name for name, own in members.items() if len(own) > 1 and name != UNKNOWN_GROUP]
    if len(names) > _MOST_GROUPS:
        warn(f"There are over {_MOST_GROUPS} groups, so none are compared. Merge some of them.")
        return []
    if len(names) < 2 and options:
        warn(
            f"The {' and '.join(options)} are not used, since there are no two groups to compare. "
            "Add a column `group`, or name another with --group-by."
        )
    return names if len(names) > 1 else []


def check_independent(subjects: Sequence[Subject], file: str, copies: Collection[str] = ()) -> None:
    """Warn of people who repeat, by the cohort's word or as `copies`. `file` has their values."""
    people = {subject.id: person_of(subject) for subject in subjects}
    scans = Counter(people.values())
    if repeated := [s for s, person in people.items() if scans[person] > 1 or s in copies]:
        warn(
            f"The comparison counts each subject as a different person, but people repeat among "
            f"{listing(repeated)}. Its intervals and p-values are then wrong. Keep one scan of "
            f"each person, or fit a mixed model to {file}."
        )


def check_members(
    members: dict[str, Sequence[Subject]], in_model: Sequence[str], ignored: Collection[str]
) -> None:
    """Warn of small groups, and of columns in which they differ, unless those are `ignored`."""
    if len(members) > 1:
        confounds.check(members, in_model, ignored)
    if few := [f"'{name}'" for name, own in members.items() if len(own) < _FEWEST_TRUSTED]:
        warn(
            f"Fewer than {_FEWEST_TRUSTED} subjects are compared in {listing(few)}, so the "
            "intervals and p-values are only rough. Add subjects before drawing conclusions."
        )
