"""The table of names that comes with an atlas, in the forms in which atlases are published."""

import json
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from xml.etree import ElementTree

from brainnorm.io.images import image_ending
from brainnorm.io.labels.names import LabelNames, NamesSource, names_for
from brainnorm.io.text import read_text
from brainnorm.problems import InputError, listing, warn

_ENDINGS = (".tsv", ".csv", ".txt", ".xml", ".lut", ".ctbl")
_BACKGROUND = re.compile(r"(background|unknown|none|null|clear label|no label|\?+|\*)?", re.I)
_NUMBER = re.compile(r"[-+]?\d*\.?\d+")
_WHOLE = re.compile(r"[0-9]{1,18}")
_REMEDY = "Give a table with the columns `label` and `name` as --atlas-names."


def beside(atlas: Path) -> Path | None:
    """A table that is named after the atlas. BIDS leaves out its space and resolution."""
    stem = atlas.name[: len(atlas.name) - len(image_ending(atlas))]
    any_size = re.sub(r"_res-[^_]+", "", stem)
    any_space = re.sub(r"(^|_)(tpl|space)-[^_]+", "", any_size).lstrip("_")
    stems = stem, f"{stem}.nii", any_size, any_space
    files = (atlas.with_name(own + ending) for own in stems if own for ending in _ENDINGS)
    return next((file for file in files if file.is_file()), None)


def read_names(source: NamesSource, labels: Collection[int]) -> LabelNames:
    """A name for each of the atlas's `labels`, and any groups. It warns of what does not match."""
    where = str(source) if isinstance(source, str | os.PathLike) else "The table of names"
    if isinstance(source, str | os.PathLike):
        given = _from_file(Path(source), labels)
    elif isinstance(source, list | tuple) and all(isinstance(name, str) for name in source):
        given = LabelNames(_in_order(list(source)))
    else:
        given = names_for(None, source)[0]
    names = dict(given.names)
    if _counts_from_zero(names, labels):
        warn(
            f"{where} counts from 0, which in the atlas is the background. So its first name, "
            f"'{names[0]}', is taken to be that of label 1, and so on."
        )
        names = {label + 1: name for label, name in names.items()}
    unnamed = [label for label in labels if label not in names]
    absent = [f"{name} ({n})" for n, name in names.items() if n and n not in labels]
    if source is None:
        warn(f"The atlas has no table of names, so its regions are only numbered. {_REMEDY}")
    elif len(unnamed) == len(labels) and not given.groups:
        raise InputError(
            f"{where} names none of the atlas's labels, which are {listing(list(labels))}. Check "
            "that it belongs to this atlas."
        )
    elif unnamed:
        warn(
            f"{where} has no name for the labels {listing(unnamed)}, which are measured under "
            "their numbers. Check that it belongs to this atlas."
        )
    if 0 < len(absent) <= len(labels):  # One that serves many atlases has far more.
        warn(f"{where} names regions that have no voxel in the atlas: {listing(absent)}.")
    groups = {name: frozenset(own) & {*labels} for name, own in given.groups.items()}
    return LabelNames(
        {label: str(names.get(label, f"Label {label}")) for label in labels},
        {name: members for name, members in groups.items() if members},
    )


def _counts_from_zero(names: dict[int, str], labels: Collection[int]) -> bool:
    is_run = len(names) == max(labels) and names.keys() == {*range(len(names))}
    return is_run and not _BACKGROUND.fullmatch(names[0])


def _from_file(path: Path, labels: Collection[int]) -> LabelNames:
    """Of the ways in which it can be read, the first that names the most labels."""
    if path.suffix.lower() == ".xml":
        return LabelNames(_from_xml(path))
    if path.suffix.lower() == ".json":
        return LabelNames(_from_json(path))
    readings, refusal = [], None
    try:
        readings.append(names_for(None, path)[0])
    except InputError as error:
        refusal = error
    if path.suffix.lower() != ".xlsx" and not (refusal and "Remove one" in str(refusal)):
        lines = [line.strip() for line in read_text(path).splitlines()]
        lines = [line for line in lines if line and not line.startswith("#")]
        readings += [LabelNames(names) for names in _without_header(lines) if names]
    if not readings:
        raise refusal or InputError(f"{path} holds no names. {_REMEDY}")
    return max(readings, key=lambda own: sum(_is_name(own.names.get(n, "0")) for n in labels))


def _is_name(text: str) -> bool:
    return not all(map(_NUMBER.fullmatch, text.split()))


def _without_header(lines: list[str]) -> Iterator[dict[int, str]]:
    """The lists of MRIcron, SPM, FSLeyes, Workbench and Schaefer, and a bare list of names."""
    rows = [
        re.split(r"\s*[\t,;]\s*" if re.search("[\t,;]", line) else " +", line) for line in lines
    ]
    rows = [[cell.strip('"') for cell in row if cell] or [""] for row in rows]
    is_numbered = [any(map(_NUMBER.fullmatch, row)) for row in rows]
    if not rows or not all(is_numbered[1:] or is_numbered):
        if all(len(row) == 5 and _WHOLE.fullmatch(row[0]) for row in rows[1::2] or [[]]):
            yield {int(row[0]): name for name, row in zip(lines[::2], rows[1::2], strict=False)}
        elif not any(
            _WHOLE.fullmatch(row[0]) or "\t" in line for row, line in zip(rows, lines, strict=True)
        ):
            yield _in_order(lines)
        return
    rows = rows if is_numbered[0] else rows[1:]
    for place in (0, -1):
        if all(row and _WHOLE.fullmatch(row[place]) for row in rows):
            names = {int(row[place]): _name_among(row) for row in rows}
            yield names if len(names) == len(rows) else {}


def _name_among(cells: list[str]) -> str:
    """The words between the numbers. SPM's list has a short code before them."""
    words = [n for n, cell in enumerate(cells) if not _NUMBER.fullmatch(cell)]
    if not words:
        return cells[0]
    first, last = (
        (1, words[-1]) if words[:2] == [0, 1] and len(cells) == 3 else (words[0], words[-1])
    )
    return " ".join(cells[first : last + 1])


def _in_order(names: list[str]) -> dict[int, str]:
    return dict(enumerate(names, start=0 if names and _BACKGROUND.fullmatch(names[0]) else 1))


def _from_xml(path: Path) -> dict[int, str]:
    """FSL's and SPM's. In FSL's probabilistic atlases, a label is one more than its index."""
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path)))
        shift = int((root.findtext(".//type") or "").strip().lower().startswith("probab"))
        names = {}
        for label in root.iter("label"):
            if "index" in label.attrib:
                names[int(label.attrib["index"]) + shift] = (label.text or "").strip()
            else:
                names[int(label.findtext("index", ""))] = label.findtext("name", "").strip()
        return names
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is not an atlas's XML file of FSL or SPM. {_REMEDY}") from error


def _from_json(path: Path) -> dict[int, str]:
    try:
        found = json.loads(read_text(path))
        if isinstance(found, list) and all(isinstance(name, str) for name in found):
            return _in_order(found)
        pairs = [(b, a) if isinstance(b, int) else (a, b) for a, b in found.items()]
        if all(isinstance(name, str) for _, name in pairs):
            return {int(label): name for label, name in pairs}
    except (ValueError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} does not pair labels with names. {_REMEDY}")
