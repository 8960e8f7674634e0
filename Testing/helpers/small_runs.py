"""Each long command on the smallest simulated input that it takes."""

import gzip
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from brainnorm import Subject
from brainnorm.cli.demo_cohorts import write_subjects
from brainnorm.csm import simulate as sites
from brainnorm.simulation.heads import simulated_cohort as simulated_heads
from brainnorm.simulation.label_maps import simulated_cohort as simulated_labels
from helpers import lifespan_cohorts, tissue_phantom


@cache
def heads():
    return simulated_heads(3, spacing_mm=3)


@cache
def patients():
    return sites.simulated_cohort(3)


def write_labels(folder):
    write_subjects(simulated_labels(4), folder.joinpath)


def write_heads(folder):
    write_subjects(heads(), folder.joinpath)


def write_brains(folder):
    brains = [Subject(f"simulated-0{n}", {"image": tissue_phantom.brain(seed=n)}) for n in (1, 2)]
    write_subjects(brains, folder.joinpath)


def write_maps(folder):
    write_subjects(lifespan_cohorts.subjects(30, ("gm", "wm")), folder.joinpath)


def write_patients(folder):
    sites.write_cohort(patients(), folder.joinpath)


@dataclass(frozen=True)
class Case:
    line: str
    """Run in the folder that `write` fills."""
    write: Callable
    setting: str = ""
    """Options that change the result."""
    column: str = ""
    """Of a cohort's main files."""


CASES = {
    "agsn": Case(
        "agsn cohort.csv --save labels,transforms",
        write_labels,
        "--isotropic --method shape-standardizing",
        "labels",
    ),
    "lifespan": Case("lifespan fit cohort.csv", write_maps, "--option 4", "gm"),
    "register": Case(
        "register image/simulated-01.nii.gz image/simulated-02.nii.gz",
        write_heads,
        "--transform rigid --jacobian",
    ),
    "template": Case("template cohort.csv", write_heads, "--transform rigid", "image"),
    "segment": Case("segment cohort.csv", write_brains, column="image"),
    "cranium": Case("cranium cohort.csv", write_heads, "--tightness 0.9", "image"),
    "label": Case("label cohort.csv", write_heads, column="image"),
    "normalize": Case(
        "normalize cohort.csv --voxel-size 4", write_heads, "--transform affine", "image"
    ),
    "run": Case("run cohort.csv --voxel-size 4", write_heads, "--reference icv_ml", "image"),
    "csm": Case(
        "csm normalize cohort.csv --methods affine", write_patients, "--methods smooth", "image"
    ),
    "register-surface": Case(
        "register-surface simulated-01 simulated-02", write_patients, "--stiffness 3"
    ),
    "demo": Case("demo", lambda folder: None),
}


def _content(file):
    """Unpacked, since ISA-L now and then packs the same bytes in another way.

    A report is taken without its date and command line.
    """
    if file.suffix == ".html":
        return re.sub(rb'(?s)<details class="provenance">.*?</details>', b"", file.read_bytes())
    return gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()


def results_in(folder):
    """A digest of each file that a user sees in an output folder."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {
        file.relative_to(folder).as_posix(): hashlib.sha256(_content(file)).hexdigest()
        for file in files
        if ".brainnorm" not in file.parts
    }
