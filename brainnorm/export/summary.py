"""The files that end every output folder: `subjects.csv`, `report.html` and `summary.json`."""

import dataclasses
import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from brainnorm.batch import build
from brainnorm.batch.ledger import Statuses, with_statuses
from brainnorm.batch.output import FORMAT_VERSION, OutputFolder
from brainnorm.batch.step_files import StepFile
from brainnorm.export.figures import write_figures
from brainnorm.io.atomic import atomic_path
from brainnorm.io.cohort import Cohort
from brainnorm.io.cohort.verdicts import HEADINGS, SPARE_HEADINGS
from brainnorm.io.images import is_foreign
from brainnorm.io.tables import Table, in_memory, write_table
from brainnorm.io.transforms.chains import TransformFile
from brainnorm.report.page import Page, write_page
from brainnorm.report.provenance import Provenance
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation
from brainnorm.version import __version__


def finish(
    output: OutputFolder,
    page: Page,
    *,
    tables: Mapping[str, Table] | None = None,
    settings: Any,
    inputs: Mapping[str, Any],
    results: Mapping[str, Any],
) -> Page:
    """Write them and each of the `tables` as NAME.csv, publish the folder, and return the page."""
    for name, table in (tables or {}).items():
        if isinstance(table, Statuses) and page.subjects is not None:
            table = with_statuses(table, page.subjects)  # Writing may have added warnings.
        write_table(table, output.file(f"{name}.csv"))
    write_figures(page, output)
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "build": build.digest(),
        "command": output.command,
        "settings": settings,
        "inputs": inputs,
        "warnings": list(page.warnings),
        "results": results,
    }
    if page.subjects is not None:
        write_table(page.subjects, output.file("subjects.csv"))
        counts = Counter(page.subjects["status"])
        summary["subjects"] = {status: counts[status] for status in ("ok", "warning", "failed")}
        summary["warnings"] += [
            f"{r['subject']}: {r['reason']}" for r in page.subjects if r["reason"]
        ]
    summary = _plain(summary)
    provenance = Provenance.now(summary["inputs"], summary["settings"] or {})
    write_page(page, output.file("report.html"), provenance)
    with atomic_path(output.file("summary.json")) as partial:
        partial.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    output.publish(() if page.subjects is None else page.subjects["subject"])
    return page


def tables_of(result: Any, names: Iterable[str], empty_too: bool = True) -> dict[str, Table]:
    """The result's tables of these names."""
    tables = {name: getattr(result, name) for name in names}
    return {name: table for name, table in tables.items() if empty_too or len(table)}


def cohort_table(rows: Sequence[Mapping[str, Any]], subjects: Table) -> Table:
    """A `cohort.csv` for other commands, with each subject's verdict."""
    columns = tuple(dict.fromkeys(c for row in rows for c in row if row[c] is not None))
    headings = SPARE_HEADINGS if {*HEADINGS} & {*columns} else HEADINGS
    said = {row["subject"]: (row["status"], row["reason"]) for row in subjects}
    cells = [(*map(row.get, columns), *said[row["subject"]]) for row in rows]
    return Table.from_rows((*columns, *headings), cells)


def cohort_inputs(cohort: Cohort) -> dict[str, Any]:
    """The cohort's table or folder, and each subject's files."""
    files = {s.id: {k: named for k, v in s.values.items() if (named := _files(v))} for s in cohort}
    return {
        "cohort": cohort.source,
        "files": {subject: own for subject, own in files.items() if own},
    }


def _files(value: Any) -> Path | str | None:
    """A file of the user's, or a chain of transforms as a table's cell would give it."""
    if isinstance(value, tuple) and value and isinstance(value[0], TransformFile):
        return "|".join(map(str, value))
    return value if isinstance(value, Path) and not isinstance(value, StepFile) else None


def _plain(value: Any) -> Any:
    """What JSON can hold. NaN becomes null."""
    if isinstance(value, Image | Segmentation) or is_foreign(value) or in_memory(value):
        return "in memory"
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value.absolute())
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
