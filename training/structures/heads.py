"""The IXI heads that train the network, each with its warps to the symmetric template."""

import pickle
import warnings
from pathlib import Path

import numpy as np

from brainnorm import Subject, read_cohort
from brainnorm.head import Analysis
from brainnorm.io.cohort.lesion_search import FIND_LESIONS
from brainnorm.reference import load_reference
from brainnorm.registration import Registration
from training.data import data_folder

# Their model-made labels leave out, or take in, large parts of the head.
FAULTY_LABELS = ("IXI175", "IXI638")
HELD_OUT = 30
STRIPPINGS = {"none": (), "loose": (0,), "tight": (0, 1, 46)}
"""The labels that each removes. A warp errs in other ways after each."""


def split() -> tuple[list[Subject], list[Subject]]:
    """The heads to train on, and those to test on, which are not in the reference either."""
    with warnings.catch_warnings(action="ignore"):
        cohort = read_cohort(data_folder() / "ixi/cohort.csv")
    sound = [subject for subject in cohort if not subject.id.startswith(FAULTY_LABELS)]
    held_out = [s for s in sound if s.id not in load_reference().subjects][:HELD_OUT]
    return [subject for subject in sound if subject not in held_out], held_out


def warp_of(subject: Subject, cache: Path, stripping: str = "none") -> Registration:
    """With its inverse, after one of the STRIPPINGS. It is kept in `cache`."""
    path = cache / f"{subject.id}-{stripping}.pickle"
    if not path.exists():
        scan = subject.image("image")
        removed = np.isin(subject.image("labels").data, STRIPPINGS[stripping])
        values = {"image": scan.with_data(np.where(removed, 0, scan.data)), FIND_LESIONS: "no"}
        warp = Analysis(Subject(subject.id, values)).atlas_warp
        _ = warp.moving_to_fixed
        path.write_bytes(pickle.dumps(warp))
    return pickle.loads(path.read_bytes())
