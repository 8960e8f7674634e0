"""Tissue segmentations, and the lifespan model behind the age slider."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from brainnorm import lifespan
from brainnorm.lifespan.model_file import FILE_NAME
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.segmentations import add_segmentation
from brainnorm_slicer.subjects.identity import Kind
from brainnorm_slicer.subjects.owners import Owners

# In the order of `brainnorm.tissue.CLASSES`.
_COLOURS = {
    "Grey matter": (0.85, 0.4, 0.3),
    "White matter": (0.95, 0.92, 0.75),
    "CSF": (0.3, 0.55, 0.9),
    "Bone": (0.75, 0.75, 0.75),
    "Soft tissue": (0.6, 0.5, 0.4),
}


def add_segmentations(owners: Owners, classes: Mapping[str, Image]) -> dict[str, Any]:
    """Only the first is visible, since heads lie on top of each other."""
    nodes: dict[str, Any] = {}
    for subject, labels in classes.items():
        segments = Segmentation((labels,), dict(enumerate(_COLOURS, start=1)))
        colours = dict(enumerate(_COLOURS.values(), start=1))
        node = add_segmentation(owners.scene, f"{subject} tissues", segments, colours)
        node.SetDisplayVisibility(not nodes)
        nodes[subject] = owners.lay(node, subject, Kind.TISSUES)
    return nodes


def model_of(source: lifespan.Model | str | Path | None) -> lifespan.Model:
    """A file is read again only once it has changed. None is the built-in model."""
    if isinstance(source, lifespan.Model):
        return source
    if not source:
        return _read(None, 0)
    path = Path(source) / FILE_NAME if Path(source).is_dir() else Path(source)
    return _read(path, path.stat().st_mtime_ns if path.is_file() else 0)


@functools.lru_cache(maxsize=1)
def _read(path: Path | None, modified_ns: int) -> lifespan.Model:
    return lifespan.read_model(path)


def sexes(model: lifespan.Model) -> tuple[str, ...]:
    return next((p.levels for p in model.predictors if p.name == "sex"), ())


def headline(priors: lifespan.Priors) -> str:
    failed = {row["subject"] for row in priors.subjects if row["status"] == "failed"}
    ages = [person.number("age") for person in priors.people if person.id not in failed]
    if len(ages) == 1:
        return f"Generated priors for one person, aged {ages[0]:g} years."
    return f"Generated priors for {len(ages)} people, aged {min(ages):g} to {max(ages):g} years."
