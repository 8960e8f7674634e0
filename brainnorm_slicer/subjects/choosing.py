"""Nodes as subjects, so that nobody counts twice."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, listing
from brainnorm_slicer.nodes.cohorts import is_node
from brainnorm_slicer.subjects import companions, dicom, edits, identity
from brainnorm_slicer.subjects.identity import Kind

_NAMED_AS_T1 = re.compile(r"t1|mp.?rage|spgr|bravo|tfe|tfl", re.IGNORECASE)


def one_for_each_head(nodes: Iterable[Any]) -> list[Any]:
    """Of those that show the same head, the edited one, or else the newest."""
    heads = defaultdict(list)
    for node in nodes:
        heads[identity.head_of(node)].append(node)
    return [
        own[0] if len(own) == 1 else next(filter(edits.is_edited, own[::-1]), own[-1])
        for own in heads.values()
    ]


def scans_among(nodes: Sequence[Any]) -> list[Any]:
    """Each person's T1. An aligned copy stands in only for a scan that has left the scene."""
    scans = [node for node in nodes if identity.kind_of(node) is Kind.SCAN]
    present = set(map(identity.head_of, scans))
    scans += one_for_each_head(
        node
        for node in nodes
        if identity.kind_of(node) is Kind.ALIGNED and identity.head_of(node) not in present
    )
    scans = companions.t1s_among(scans)
    # A DICOM study has several series. If none is named as a T1, the user sees them all ticked.
    with_t1 = {dicom.subject_of(n) for n in scans if _NAMED_AS_T1.search(n.GetName())} - {""}
    return [
        node
        for node in scans
        if dicom.subject_of(node) not in with_t1 or _NAMED_AS_T1.search(node.GetName())
    ]


def as_subjects(items: Iterable[Any], column: str | Callable[[list[Any]], str]) -> list[Any]:
    """Make each bare node a subject, in `column` or in the one that it gives for them."""
    items = list(items)
    nodes = list(filter(is_node, items))
    name = column if isinstance(column, str) else column(nodes)
    made = iter(_subjects(nodes, name))
    subjects = [next(made) if is_node(item) else item for item in items]
    ids = Counter(subject.id for subject in subjects if isinstance(subject, Subject))
    if repeated := [subject for subject, count in ids.items() if count > 1]:
        raise InputError(
            f"Several subjects are named {listing(repeated)}. Rename their nodes, or type another "
            "subject beside each in the panel."
        )
    return subjects


def _subjects(nodes: Sequence[Any], column: str) -> list[Subject]:
    ids, heads = list(map(identity.subject_of, nodes)), list(map(identity.head_of, nodes))
    seen: dict[tuple[str, str], Any] = {}
    first_of_head: dict[str, str] = {}
    counts, subjects = Counter(ids), []
    for node, subject, head in zip(nodes, ids, heads, strict=True):
        identity.require_readable(node)
        if (other := seen.setdefault((subject, head), node)) is not node:
            raise InputError(
                f"'{other.GetName()}' and '{node.GetName()}' both show {subject}, who would count "
                "twice. Choose only one of them."
            )
        # The study warns of people who repeat.
        person = identity.person_of(node) or first_of_head.setdefault(head, subject)
        if counts[subject] > 1 and subject == dicom.subject_of(node):
            subject = f"{subject} {node.GetName()}"
        subjects.append(Subject(subject, {column: node, "person": _unless(subject, person)}))
    return subjects


def _unless(subject: str, person: str) -> str | None:
    return None if person == subject else person


def with_groups(subjects: Iterable[Subject], column: str) -> list[Subject]:
    """With the group that the node in this column carries."""
    return [
        Subject(
            s.id, {"group": identity.read(s.values[column], identity.GROUP) or None, **s.values}
        )
        for s in subjects
    ]


def with_times(items: Iterable[Any]) -> list[Any]:
    """Each subject with the date, or the number of years, that its scan's node carries."""

    def timed(subject: Subject) -> Subject:
        scan = subject.values.get("image")
        if not (is_node(scan) and (time := identity.time_of(scan))):
            return subject
        is_years = re.fullmatch(r"-?\d{1,4}([.,]\d+)?", time)
        own = {"years": float(time.replace(",", "."))} if is_years else {"date": time}
        return Subject(subject.id, {**own, **subject.values})

    return [timed(item) if isinstance(item, Subject) else item for item in items]
