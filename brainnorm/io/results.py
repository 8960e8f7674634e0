"""An output folder, opened again."""

import html
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import image_ending, read_voxels
from brainnorm.io.tables import Table, preview, read_rows
from brainnorm.io.text import parse_number, read_text
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Image

FORMAT_VERSION = 1
"""Of an output folder: its files, its `summary.json` and its manifest."""

# These stay text even where every cell is a number, so that subject 007 is not subject 7.
_TEXT_COLUMNS = re.compile(
    r"subject|person|session(_id)?|site|name|reason|sex|parcel|(\w+_)?group(_\w+)?"
)
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,17})")


class SavedResult:
    """Give the tables, images and studies of an output folder as attributes. `load` makes one.

    `volumes.csv` is ``.volumes``, `label-names.csv` is ``.label_names``, and `mean.nii.gz` is
    ``.mean``. The folder `agsn` of a run is ``.agsn``. Each is read when it is asked for.

    Attributes
    ----------
    folder : Path
    summary : dict
        The contents of `summary.json`.

    Examples
    --------
    >>> brainnorm.load("results").normalize.image("01")
    """

    def __init__(self, folder: Path, summary: Mapping[str, Any]) -> None:
        self.folder, self.summary = folder, summary

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.summary.get("warnings", ()))

    def image(self, subject: str, kind: str = "images") -> Image:
        """Read a subject's image from a subfolder, such as 'labels' or 'moved/t2'."""
        folder, name = self.folder / kind, file_name_for(subject)
        files = sorted(folder.iterdir()) if folder.is_dir() else []
        for file in files:
            if image_ending(file) and file.name == name + image_ending(file):
                return read_voxels(file)
        raise InputError(f"{folder} holds no image of '{subject}'. Check both names.")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("folder", "summary"):
            raise AttributeError(name)
        if (path := (parts := self._parts()).get(name)) is None:
            raise AttributeError(
                f"{self.folder} has no '{name}'. It has {listing(list(parts), 30)}."
            )
        if path.is_dir():
            return load(path)
        return _read_table(path) if path.suffix == ".csv" else read_voxels(path)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._parts()})

    def __repr__(self) -> str:
        return f"{self._title()}\n  {', '.join(self._parts())}"

    def _repr_html_(self) -> str:
        rows = [{"attribute": name, "file": path.name} for name, path in self._parts().items()]
        table = preview.as_html(("attribute", "file"), rows, most_rows=len(rows))
        return f"<p>{html.escape(self._title())}</p>{table}"

    def _title(self) -> str:
        counts = self.summary.get("subjects") or {}
        subjects = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
        return f"Output of brainnorm {self.summary['command']} in {self.folder}" + (
            f" (subjects: {subjects})" if subjects else ""
        )

    def _parts(self) -> dict[str, Path]:
        """Of two with one name, a table comes before an image, and that before a folder."""
        paths = [p for p in sorted(self.folder.iterdir()) if not p.name.startswith((".", "~$"))]
        paths = [path for path in paths if ".edited-" not in path.name]
        parts: dict[str, Path] = {}
        for path in (
            *(path for path in paths if path.suffix == ".csv"),
            *(path for path in paths if image_ending(path)),
            *(path for path in paths if (path / "summary.json").is_file()),
        ):
            parts.setdefault(re.sub(r"\W", "_", path.name.partition(".")[0]), path)
        return parts


def load(folder: str | Path) -> SavedResult:
    """Open the output folder of any command, or of `save`.

    Parameters
    ----------
    folder : path

    Returns
    -------
    SavedResult
        Each of its tables, images and studies is an attribute. Ids are text, numbers are numbers,
        and an empty cell is None.

    Examples
    --------
    >>> brainnorm.load("results").measures.to_pandas()
    """
    folder = Path(folder).absolute()
    if not (path := folder / "summary.json").is_file():
        raise InputError(
            f"{folder} has no summary.json, so it is no finished output folder of BrainNorm. Check "
            "the path, or run the command again to finish it."
        )
    try:
        summary = json.loads(read_text(path))
        is_newer = summary["command"] and summary["format_version"] > FORMAT_VERSION
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or not BrainNorm's. Run the command again."
        ) from error
    if is_newer:
        raise InputError(f"{folder} was written by a newer BrainNorm. Update to open it.")
    return SavedResult(folder, summary)


def _read_table(path: Path) -> Table:
    """Unlike a user's table, it has no title to skip, and a last row named `mean` is a row."""
    ((_, header), *body), delimiter, _ = read_rows(path)
    if uneven := [line for line, cells in body if len(cells) != len(header)]:
        raise InputError(
            f"{path}, line {uneven[0]} does not fit its header. Run the command again."
        )
    mark = "," if delimiter == ";" else "."  # As a spreadsheet may have saved it again.
    columns = (_values(name, [row[n] for _, row in body], mark) for n, name in enumerate(header))
    return Table.from_rows(header, zip(*columns, strict=True))


def _values(column: str, cells: Sequence[str], decimal_mark: str) -> list[Any]:
    filled = set(filter(None, cells))
    if _TEXT_COLUMNS.fullmatch(column) or any(re.match("0[0-9]", cell) for cell in filled):
        return [cell or None for cell in cells]
    if all(map(_WHOLE.fullmatch, filled)):
        return [int(cell) if cell else None for cell in cells]
    numbers = {
        c: float(c) if c in ("inf", "-inf") else parse_number(c, decimal_mark) for c in filled
    }
    return (
        [cell or None for cell in cells] if None in numbers.values() else [*map(numbers.get, cells)]
    )
