"""A small simulated result of every study, its page, and the same with many subjects."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np

import brainnorm
from brainnorm import Image, Points, Subject, Table, agsn, cranium, csm, lifespan, template, tissue
from brainnorm.cli import demo
from brainnorm.cranium.validation import validate
from brainnorm.csm.atlas import reference_cortex
from brainnorm.csm.simulate import simulated_cohort as simulated_patients
from brainnorm.reference import load_reference
from brainnorm.report import agsn as agsn_report
from brainnorm.report import cranium as cranium_report
from brainnorm.report import csm as csm_report
from brainnorm.report import lifespan as lifespan_report
from brainnorm.report import register, register_surface
from brainnorm.report import segment as segment_report
from brainnorm.report import template as template_report
from brainnorm.report.cranium.plots import outlines
from brainnorm.report.csm import scores as csm_scores
from brainnorm.report.lifespan import priors as lifespan_priors
from brainnorm.surface import register_surface as register_cortices
from brainnorm.template.simulate import simulated_cohort as simulated_heads
from helpers import lifespan_cohorts, tissue_phantom
from helpers.label_shapes import rigid

# Late in the cohort and ordinary in their numbers, so that only their status can put them first.
FAILED, WARNED = "failed-one", "warned-one"
COHORT_REPORTS = ("agsn", "template", "cranium", "segment", "lifespan", "csm")


def ids(count):
    return [*(f"s{n:04}" for n in range(count - 1)), WARNED]


def statuses(count):
    rows = [(name, "ok", "") for name in ids(count)[:-1]]
    rows += [(WARNED, "warning", "It looks odd."), (FAILED, "failed", "It cannot be read.")]
    return Table.from_rows(("subject", "status", "reason"), rows)


def repeated(table, count, vary=()):
    """A table of subjects, repeated under new names, with 2% of noise in some columns."""
    random = np.random.default_rng(0)
    rows = [
        {**row, "subject": name, **{key: row[key] * random.normal(1, 0.02) for key in vary}}
        for name, row in zip(ids(count), itertools.cycle(table))
    ]
    return Table(table.columns, rows)


def renamed(by_subject, count):
    return dict(zip(ids(count), itertools.cycle(by_subject.values())))


@cache
def heads():
    return simulated_heads(3, spacing_mm=3)


@cache
def result(study):
    if study == "template":
        return template.build(heads())
    if study == "cranium":
        return cranium.measure(heads()[:1])
    if study == "segment":
        return tissue.segment([Subject("phantom", {"image": tissue_phantom.brain()})])
    if study == "lifespan":
        subjects = lifespan_cohorts.subjects(60, ("gm", "wm", "csf"))
        return lifespan.fit(subjects, lifespan.Settings(compare_means=True))
    if study == "csm":
        return csm.normalize(simulated_patients(1), csm.Settings(methods=("affine", "smooth")))
    assert study == "surface"
    atlas = reference_cortex("lh")
    bent = atlas.sphere + 9 * np.sin(atlas.sphere[:, [1, 2, 0]] / 35)
    return register_cortices(
        atlas, replace(atlas, sphere=100 * bent / np.linalg.norm(bent, axis=1)[:, None])
    )


def agsn_page(count, folder):
    random, lines = np.random.default_rng(0), ["subject,group,name,volume_mm3"]
    for n, name in enumerate(ids(count)):
        volumes = np.geomspace(500, 2e5, 20) * random.normal(1, 0.08) * random.normal(1, 0.05, 20)
        lines += [f"{name},{'AB'[n % 2]},Structure {m},{v}" for m, v in enumerate(volumes)]
    (folder / "volumes.csv").write_text("\n".join(lines))
    return agsn_report.page(agsn.normalize(folder / "volumes.csv"), statuses(count), [])


def template_page(count, folder):
    small = result("template")
    fits = repeated(small.fits, count, ("likeness", "quality", "volume_ratio"))
    members = renamed(small.members, count)
    large = replace(small, fits=fits, members=members, subjects=statuses(count))
    ideal = small.most_like_sharpened and ids(count)[0]
    return template_report.page(replace(large, most_like_sharpened=ideal))


def cranium_page(count, folder):
    small, random = result("cranium"), np.random.default_rng(1)
    table = repeated(small.cranium, count, ("cranium_scaling", "icv_ml", "doubt"))
    scaling, icv_ml = np.array(table["cranium_scaling"]), np.array(table["icv_ml"])
    known_ml, ages = icv_ml + random.normal(0, 15, count), random.uniform(20, 80, count)
    groups = ["AB"[n % 2] for n in range(count)]
    validation = validate("known_ml", ids(count), known_ml, scaling, icv_ml, groups, ages)
    large = replace(small, cranium=table, validation=validation, subjects=statuses(count))
    picture = outlines(heads()[0], small.heads[heads()[0].id])
    return cranium_report.page(large, large.subjects, dict.fromkeys(ids(count), picture))


def segment_page(count, folder):
    small = result("segment")
    table = repeated(small.tissues, count, ("gm_ml", "wm_ml"))
    views = renamed(small._views, count)
    return segment_report.page(
        replace(small, tissues=table, subjects=statuses(count), _views=views)
    )


def lifespan_page(count, folder):
    small = result("lifespan")
    curves = {
        name: replace(
            own,
            volume_ml=np.resize(own.volume_ml, count),
            dissimilarity_ml=np.resize(own.dissimilarity_ml, count),
        )
        for name, own in small._curves.items()
    }
    volumes, model = repeated(small.volumes, count), replace(small.model, subjects=count)
    return lifespan_report.page(
        replace(small, model=model, volumes=volumes, subjects=statuses(count), _curves=curves)
    )


@cache
def csm_result(count):
    """Each copy of the one patient has its sites moved a little, and errors drawn at random."""
    small, random = result("csm"), np.random.default_rng(0)
    rows = []
    for name, row in itertools.product(ids(count), small.sites):
        moved = {key: row[key] + random.normal(0, 2) for key in ("y", "z", "flat_x", "flat_y")}
        kind = (
            None if row["method"] == "acpc" else int(random.choice(4, p=(0.85, 0.05, 0.05, 0.05)))
        )
        rows.append(
            {**row, **moved, "subject": name, "error_type": kind, "automatic_error_type": kind}
        )
    (picture,) = small._pictures.values()
    return replace(
        small,
        scores=csm.score(Table(small.sites.columns, rows)),
        subjects=statuses(count),
        _pictures=dict.fromkeys((ids(count)[0], WARNED), picture),
    )


def csm_page(count, folder):
    return csm_report.page(csm_result(count))


def csm_score_page(count, folder):
    return csm_scores.page(csm_result(count).scores)


def priors_page(count, folder):
    people = [Subject(name, {"age": 40, "sex": "F"}) for name in ids(count)]
    return lifespan_priors.page(lifespan.generate(people, result("lifespan").model))


def register_page(count, folder):
    fixed, moving = (subject.values["image"] for subject in heads()[:2])
    return register.page(brainnorm.register(fixed, moving), fixed, moving, [])


def landmarks_page(count, folder):
    random = np.random.default_rng(0)
    points_mm = random.normal(0, 40, (count, 3))
    sides = (Points(tuple(ids(count)), points_mm + random.normal(0, 1, (count, 3))) for _ in "fm")
    return register.page(brainnorm.fit_landmarks(*sides), None, None, [])


def acpc_page(count, folder):
    reference, pose = load_reference(), rigid((15, 5, 8), (5, 9, -20))
    moving = Image(reference.t1.data, pose @ reference.t1.voxel_to_world)
    points_mm = brainnorm.Affine(pose)(np.array(reference.ac_pc_midline_mm))
    fit = brainnorm.align_acpc(Points(("AC", "PC", "midline"), points_mm))
    return register.page(fit, None, moving, [])


def surface_page(count, folder):
    return register_surface.page(result("surface"))


def demo_page(count, folder):
    return demo._index()


PAGES = {
    name.removesuffix("_page"): make for name, make in globals().items() if name.endswith("_page")
}
