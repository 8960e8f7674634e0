"""Rebuild the built-in lifespan model from the reference's subjects."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainnorm import Runner, Subject, lifespan, read_cohort
from brainnorm.lifespan.maps import CLASSES, T1
from brainnorm.lifespan.model_file import BUILT_IN, write_model
from brainnorm.reference import load_reference
from training.data import data_folder

# Effects are rounded to this many of a model's usual steps, which takes a third off the file.
COARSER = {**dict.fromkeys(CLASSES, 4), T1: 16}


def ixi(in_reference: bool) -> list[Subject]:
    """Those with an age. Their model-made labels are not used."""
    inside = load_reference().subjects
    return [
        Subject(s.id, {key: s.values[key] for key in ("image", "age", "sex")})
        for s in read_cohort(data_folder() / "ixi/cohort.csv")
        if (s.id in inside) == in_reference and "age" in s.values
    ]


def coarsened(model: lifespan.Model) -> lifespan.Model:
    maps = {
        name: replace(own, coefficients=np.rint(own.coefficients / step), mixing=own.mixing * step)
        for name, own in model._maps.items()
        for step in [COARSER[name]]
    }
    return replace(model, _maps=maps)


def build_lifespan_model(jobs: int, checkpoints: Path | None) -> lifespan.Result:
    """Fit the reference's subjects, and write the model beside the reference."""
    load_reference.cache_clear()
    with Runner(jobs, checkpoints=checkpoints) as runner:
        result = lifespan.fit(ixi(in_reference=True), runner=runner)
    youngest, oldest = result.model.covered_ages
    note = (
        f"The built-in model rests on {result.model.subjects} healthy adults of the IXI dataset, "
        f"aged {youngest:g} to {oldest:g} and all from one 3 T scanner. It does not cover children."
    )
    write_model(replace(coarsened(result.model), note=note), BUILT_IN)
    print(note, *result.warnings, *(row for row in result.subjects if row["reason"]), sep="\n")
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--checkpoints", type=Path, help="a folder to resume from")
    build_lifespan_model(**vars(parser.parse_args()))
