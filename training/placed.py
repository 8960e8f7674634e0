"""IXI's heads, each with its affine fit and its intracranial mask, as the networks meet a scan."""

import pickle
from dataclasses import dataclass
from pathlib import Path

from brainnorm import Image, Subject
from brainnorm.head import Analysis
from brainnorm.space.transform import Affine


@dataclass(frozen=True, eq=False)
class Placed:
    reference_to_scan: Affine
    intracranial: Image


def placed(subject: Subject, cache: Path) -> Placed:
    """It is kept in `cache`."""
    path = cache / f"{subject.id}-placed.pickle"
    if not path.exists():
        head = Analysis(subject.image("image"))
        path.write_bytes(pickle.dumps(Placed(head.affine.linear, head.intracranial)))
    return pickle.loads(path.read_bytes())
