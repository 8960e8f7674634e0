"""The IXI heads that train the network, each with its warp to the reference."""

import pickle
import warnings
from pathlib import Path

from brainnorm import Subject, read_cohort
from brainnorm.head import Analysis
from brainnorm.head.structures import WARP
from brainnorm.reference import load_reference
from brainnorm.registration import Registration
from training.data import data_folder

# Their model-made labels leave out, or take in, large parts of the head.
FAULTY_LABELS = ("IXI175", "IXI638")
HELD_OUT = 30


def split() -> tuple[list[Subject], list[Subject]]:
    """The heads to train on, and those to test on, which are not in the reference either."""
    with warnings.catch_warnings(action="ignore"):
        cohort = read_cohort(data_folder() / "ixi/cohort.csv")
    sound = [subject for subject in cohort if not subject.id.startswith(FAULTY_LABELS)]
    held_out = [s for s in sound if s.id not in load_reference().subjects][:HELD_OUT]
    return [subject for subject in sound if subject not in held_out], held_out


def warp_of(subject: Subject, cache: Path) -> Registration:
    """With its inverse. It is kept in `cache`."""
    path = cache / f"{subject.id}.pickle"
    if not path.exists():
        warp = Analysis(subject).fit(WARP)
        _ = warp.moving_to_fixed
        path.write_bytes(pickle.dumps(warp))
    return pickle.loads(path.read_bytes())
