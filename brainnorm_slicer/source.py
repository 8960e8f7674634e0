"""A cohort on its way to a study, and who was in it. Neither needs the scene."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.io.cohort import Cohort, CohortSource, Subject
from brainnorm.io.cohort.lesion_search import without_search
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Image

_MOST_LESIONS = 24


@dataclass(frozen=True)
class Edit:
    """One that the user made in the scene."""

    node_name: str
    column: str | None
    """That which it fills, or None if it corrects nothing."""
    contents: Any = None
    why_unused: str = ""


@dataclass(frozen=True)
class Source:
    cohort: CohortSource
    reader: Callable[[Any], Cohort]
    find_lesions: bool = True
    edits: Mapping[str, list[Edit]] = field(default_factory=dict)
    """By the key of their scan, which for a file is its path."""
    keys: Mapping[str, str] = field(default_factory=dict)
    """By subject, the key of a scan that was a node."""

    def read(self) -> Cohort:
        """Files are read only now, so that their warnings come with the run."""
        cohort = self.reader(self.cohort)
        if self.edits:
            cohort = self._corrected(cohort)
        return cohort if self.find_lesions else without_search(cohort)

    def edits_of(self, subject: Subject) -> list[Edit]:
        return self.edits.get(self.keys.get(subject.id) or _file_of(subject), [])

    def _corrected(self, cohort: Cohort) -> Cohort:
        used, unused, subjects = [], defaultdict(list), []
        for subject in cohort:
            values = dict(subject.values)
            for edit in self.edits_of(subject):
                is_given = edit.column in subject.values
                if edit.contents is not None and edit.column:
                    values[edit.column] = edit.contents
                    used.append(f"'{edit.node_name}'")
                    if is_given:
                        warn(f"{used[-1]} was edited, so the given `{edit.column}` is not used.")
                elif not is_given:
                    unused[edit.why_unused].append(f"'{edit.node_name}'")
            subjects.append(replace(subject, values=values))
        if used:
            warn(
                f"Your edits of {listing(list(dict.fromkeys(used)))} are used. To have an "
                "automatic result back, delete the edited node and run again."
            )
        for why, names in unused.items():
            warn(f"Your edits of {listing(list(dict.fromkeys(names)))} are not used. {why}")
        return replace(cohort, subjects=tuple(subjects))


def _file_of(subject: Subject) -> str:
    return str(scan) if isinstance(scan := subject.values.get("image"), Path) else ""


@dataclass(frozen=True, eq=False)
class Member:
    """What the scene keeps of a subject, whichever study ran."""

    scan_file: str
    group: str | None
    person: str | None
    reason: str
    lesion: Image | None = None


def members_of(
    cohort: Cohort, subjects: Table, searched: list[str], checkpoints: Checkpoints
) -> dict[str, Member]:
    """The lesions of those who were `searched` are in the checkpoints by now."""
    verdicts = {row["subject"]: row for row in subjects}
    members, room, wanted = {}, _MOST_LESIONS, set(searched)
    for subject in cohort:
        verdict = verdicts.get(subject.id, {"status": "failed", "reason": ""})
        is_wanted = room and subject.id in wanted and verdict["status"] != "failed"
        lesion = _lesion(subject, checkpoints) if is_wanted else None
        room -= lesion is not None
        about = subject.text("group"), subject.text("person"), verdict["reason"] or ""
        members[subject.id] = Member(_file_of(subject), *about, lesion)
    return members


def _lesion(subject: Subject, checkpoints: Checkpoints) -> Image | None:
    from brainnorm.head import Analysis  # Measuring label maps does without it.

    with collect_warnings(), suppress(InputError):  # The study has judged the subject.
        return Analysis(subject, checkpoints).lesion
    return None
