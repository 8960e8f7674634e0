"""A Logic method's cohort, taken out of the scene with all that the scene knows of it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from brainnorm.io.cohort import Cohort, Request, Subject, read_cohort, verdicts
from brainnorm.io.cohort.verdicts import Verdict, verdict_of
from brainnorm.io.tables import in_memory
from brainnorm_slicer.nodes.cohorts import is_files, is_node, plain_table, read_nodes, uncropped
from brainnorm_slicer.options import Options
from brainnorm_slicer.source import Edit, Source
from brainnorm_slicer.subjects import edits, identity
from brainnorm_slicer.subjects.choosing import as_subjects
from brainnorm_slicer.subjects.edits import Part
from brainnorm_slicer.subjects.placement import Placement, size_warning

_MEASURED = ("image", "labels", "t2", "mask", "mesh", "gm", "sites")
_NOT_ASKED_FOR = "To use them, tick “Use my edits” in the panel, or pass use_edits=True."
_NO_CORRECTION = "Correct the scan’s own structures, masks or lesion instead."
_NOT_THE_NEWEST = "A newer node corrects the same thing. Delete the one that you do not want."
_OUT_OF_DATE = (
    "'{name}' was found before your last edit of its mask or lesion. Choose its scan instead, or "
    "label it again."
)


class Inputs:
    """`column` is that which a bare node fills, or gives it for a list of nodes.

    `amend` may change the list of subjects while their values are still nodes. With `as_made`,
    `labels` that are stored as closed surfaces stay surfaces.
    """

    def __init__(
        self,
        scene: Any,
        cohort: Any,
        column: str | Callable[[list[Any]], str],
        options: Options,
        reader: Callable[[Any], Cohort] = read_cohort,
        *,
        amend: Callable[[list[Any]], list[Any]] = list,
        as_made: bool = False,
    ) -> None:
        self.scene, self.options = scene, options
        self._column, self._amend, self._as_made = column, amend, as_made
        self.given: dict[str, Subject] = {}
        """Those who were listed, with their nodes."""
        self.plain: dict[str, Subject] = {}
        """The same, with the nodes' contents."""
        self.placements: dict[Any, Placement] = {}
        self.size_warnings: dict[str, list[str]] = {}
        self.used: dict[tuple[str, str], Any] = {}
        """By a scan's key and a column, the edited node that fills it."""
        self.outlines_used: dict[str, str] = {}
        """By a scan's key, the digest of its edited masks and lesion."""
        choices = options.join, options.columns, options.subjects, options.exclude
        if any(choice is not None and choice is not Options.join for choice in choices):
            cohort = Request(cohort, *choices)
        plain = self._without_nodes(cohort)
        scans = {s.id: s.values["image"] for s in self.given.values() if "image" in s.values}
        keys = {subject: identity.key_of_scan(scan) for subject, scan in scans.items()}
        self.source = Source(plain, reader, options.find_lesions, self._edits(keys), keys)

    def _without_nodes(self, cohort: Any) -> Any:
        if isinstance(cohort, Request):
            tables = _tables(cohort.join)
            return replace(cohort, source=self._without_nodes(cohort.source), join=tables)
        if is_files(cohort := plain_table(cohort)) or in_memory(cohort):
            return cohort
        items = [cohort] if is_node(cohort) or isinstance(cohort, Subject) else cohort
        listed = self._amend(as_subjects(items, self._column))
        read = [self._read(item) if isinstance(item, Subject) else item for item in listed]
        return replace(cohort, subjects=tuple(read)) if isinstance(cohort, Cohort) else read

    def _read(self, subject: Subject) -> Subject:
        nodes = {c: subject.values[c] for c in _MEASURED if is_node(subject.values.get(c))}
        for node in filter(lambda node: node.IsA("vtkMRMLVolumeNode"), nodes.values()):
            self.placements[node] = Placement(node)
        plain = read_nodes(subject, self._as_made)
        # Nodes under one transform need one warning.
        by_parent = {
            node.GetParentTransformNode() or node: node for node in [*nodes.values()][::-1]
        }
        said = self.size_warnings[subject.id] = list(
            filter(None, map(size_warning, by_parent.values()))
        )
        if "labels" in nodes and (doubts := identity.read(nodes["labels"], identity.DOUBTS)):
            said = [*said, doubts]
        if "labels" in nodes and edits.is_out_of_date(nodes["labels"]):
            said = [*said, _OUT_OF_DATE.format(name=nodes["labels"].GetName())]
        if said:
            verdict = verdict_of(plain.values) + Verdict((), tuple(said))
            plain = replace(plain, values={**plain.values, verdicts.COLUMN: verdict})
        self.given[subject.id], self.plain[subject.id] = subject, plain
        return plain

    def _edits(self, keys: dict[str, str]) -> dict[str, list[Edit]]:
        """Which files a table lists is not known yet, so the edits of every file go along."""
        subjects = {key: subject for subject, key in keys.items()}

        def is_wanted(key: str) -> bool:
            return key in subjects if self.given else not self.scene.GetNodeByID(key)

        return {
            key: list(self._edits_of(key, parts, subjects.get(key)))
            for key, parts in edits.edited_by_scan(self.scene, is_wanted).items()
        }

    def _edits_of(self, key: str, parts: list[Part], subject: str | None) -> Iterable[Edit]:
        given = self.given[subject].values if subject else {}
        if self.options.use_edits:
            self.outlines_used[key] = edits.digest_of_outlines(parts)
        for part in parts:
            name, column = part.node.GetName(), edits.COLUMNS.get(part.name)
            if column is None:
                yield Edit(name, None, why_unused=_NO_CORRECTION)
            elif given.get(column) is part.node:
                self.used.setdefault((key, column), part.node)
            elif not self.options.use_edits:
                yield Edit(name, column, why_unused=_NOT_ASKED_FOR)
            elif self.used.setdefault((key, column), part.node) is not part.node:
                yield Edit(name, None, why_unused=_NOT_THE_NEWEST)
            else:
                contents = part.contents()
                yield Edit(
                    name, column, uncropped(contents, self.plain[subject]) if subject else contents
                )


def _tables(join: Any) -> list[Any]:
    is_one = is_node(join) or is_files(join) or in_memory(join)
    return [plain_table(table) for table in ([join] if is_one else join or ())]
