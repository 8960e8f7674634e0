"""The Logic classes' public methods. Users' scripts call them, so they may only grow."""

import dataclasses
import importlib
import inspect
import re

import pytest

from helpers.python_surface import logic_methods, public_parameters
from slicer_host.checks import MODULES

PUBLIC = {
    "AGSN": """
        load_sample_data()
        measure(node, *, names=None, unions=None)
        normalize(cohort, settings=None, *, names=None, output_folder=None, save=(), **options)
        outputs()
        show_axes(table, structure, subject=None)
        show_in_3d(subject, part='Brain')
        show_subject(subject)
    """,
    "CraniumScaling": """
        load_sample_data()
        measure(cohort, settings=None, *, output_folder=None, **options)
        outputs()
        show_subject(subject)
        with_edits(cohort)
    """,
    "CSMEvaluation": """
        add_patient(subject, settings=None, **options)
        add_site(patient, point_mm, *, depth=False)
        cortex(patient, side=None)
        edit_site(patient, site, *, language=None, parcel=None, depth=None)
        errors(include_correct=False)
        evaluate(cohort=None, settings=None, *, output_folder=None, overrules=None, **options)
        load_sample_data(count=4)
        load_sites(patient, source)
        outputs()
        overrule(subject, site, method, error_type)
        parcel_names(patient)
        patients()
        save_sites(patient, path)
        set_photograph(patient, volume)
        show_error(subject, site, method)
        show_language_map()
        show_patient(patient)
        sites(patient)
        stop_snapping()
    """,
    "ScanNormalization": """
        change(cohort, settings=None, *, output_folder=None, use_edits=True, **options)
        label(cohort, *, output_folder=None, find_lesions=True,
            **options)
        load_sample_data()
        normalize(cohort, settings=None, *, target='mni', output_folder=None, find_lesions=True,
            **options)
        outputs(step=None)
        regions(cohort, settings=None, *, reuse=None, output_folder=None, use_edits=True, **options)
        run(cohort, settings=None, *, target='mni', output_folder=None, find_lesions=True,
            **options)
        show_in_3d(subject, part='Brain', step=None)
        show_subject(subject, step=None, *, normalized=False)
    """,
    "TemplateBuilder": """
        align_acpc(volume, landmarks, *, move=False, output_folder=None, midline=None)
        build(cohort, settings=None, *, target=None, names=None, output_folder=None,
            save_members=False, **options)
        fit_lifespan(cohort, settings=None, *, output_folder, covariates=None, **options)
        generate_priors(people, model=None, *, median=True, output_folder=None,
            outside='refuse', columns=None, subjects=None, exclude=None)
        load_sample_data()
        load_transform(files, *, fixed=None, moving=None)
        outputs(step='template')
        register(fixed, moving, settings=None, *, fixed_mask=None, moving_mask=None,
            fixed_landmarks=None, moving_landmarks=None, refine=False, move=False,
            output_folder=None, initial=None, jacobian=False, threads=None, **options)
        segment(cohort, *, output_folder=None, **options)
        show_prior(age, sex=None, tissue='gm', model=None)
        show_subject(subject)
    """,
}
OUTPUTS = {
    "AGSN": "tables transforms chart summary segmentations lesions",
    "CraniumScaling": "tables heads chart summary lesions",
    "CSMEvaluation": "tables atlas summary",
    "ScanNormalization": "tables segmentations transforms normalized volumes summary lesions "
    "regions measured changes aligned",
    "TemplateBuilder": "volumes tables transforms segmentations summary lesions",
}


def public_methods(name):
    return {method: public_parameters(own) for method, own in logic_methods(name).items()}


@pytest.mark.parametrize("name", MODULES)
def test_the_public_methods_and_outputs_are_as_pinned(name):
    found = [
        f"{method}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}"
        for method, parameters in public_methods(name).items()
    ]
    assert found == re.findall(r"\w+\((?:\(\)|[^()])*\)", " ".join(PUBLIC[name].split()))
    outputs = dataclasses.fields(importlib.import_module(f"{name}Lib.logic").Outputs)
    assert [field.name for field in outputs] == OUTPUTS[name].split()


@pytest.mark.parametrize("name", MODULES)
def test_each_public_method_says_what_it_does(name):
    assert [method for method, own in logic_methods(name).items() if not own.__doc__] == []
