"""The Logic classes' public methods. Users' scripts call them, so they may only grow."""

import dataclasses
import importlib
import inspect
import re

import pytest

from helpers.python_surface import logic_methods, public_parameters
from slicer_host.checks import MODULES, manual_section

PUBLIC = {
    "AGSN": """
        load_sample_data()
        measure(node, *, names=None, unions=None)
        normalize(cohort, settings=None, *, names=None, output_folder=None, save=())
        outputs()
        show_axes(table, structure, subject=None)
        show_subject(subject)
    """,
    "CraniumScaling": """
        load_sample_data()
        measure(cohort, settings=None, *, output_folder=None)
        outputs()
        show_subject(subject)
        with_edits(cohort)
    """,
    "CSMEvaluation": """
        add_patient(subject, settings=None)
        add_site(patient, point_mm, *, depth=False)
        cortex(patient, side=None)
        edit_site(patient, site, *, language=None, parcel=None, depth=None)
        errors(include_correct=False)
        evaluate(cohort=None, settings=None, *, output_folder=None)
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
        label(cohort, *, output_folder=None, find_lesions=True)
        load_sample_data()
        normalize(cohort, settings=None, *, target='mni', output_folder=None, find_lesions=True)
        outputs(step=None)
        run(cohort, settings=None, *, target='mni', output_folder=None, find_lesions=True)
        show_subject(subject, step=None, *, normalized=False)
    """,
    "TemplateBuilder": """
        align_acpc(volume, landmarks, *, move=False, output_folder=None)
        build(cohort, settings=None, *, target=None, names=None, output_folder=None,
            save_members=False)
        fit_lifespan(cohort, settings=None, *, output_folder, covariates=None)
        generate_priors(people, model=None, *, median=True, output_folder=None,
            outside='refuse')
        load_sample_data()
        load_transform(files, *, fixed=None, moving=None)
        outputs(step='template')
        register(fixed, moving, settings=None, *, fixed_mask=None, moving_mask=None,
            fixed_landmarks=None, moving_landmarks=None, refine=False, move=False,
            output_folder=None)
        segment(cohort, *, output_folder=None)
        show_prior(age, sex=None, tissue='gm', model=None)
        show_subject(subject)
    """,
}
OUTPUTS = {
    "AGSN": "tables transforms chart summary segmentations",
    "CraniumScaling": "tables heads chart summary",
    "CSMEvaluation": "tables atlas summary",
    "ScanNormalization": "tables segmentations transforms normalized volumes summary lesions",
    "TemplateBuilder": "volumes tables transforms segmentations summary",
}
HEADINGS = {
    "AGSN": "Brain Size Scaling (aGSN)",
    "CraniumScaling": "Cranium Scaling",
    "CSMEvaluation": "Stimulation Sites (CSM)",
    "ScanNormalization": "Scan Normalization",
    "TemplateBuilder": "Template Builder",
}


def public_methods(name):
    return {method: public_parameters(own) for method, own in logic_methods(name).items()}


@pytest.mark.parametrize("name", MODULES)
def test_the_public_methods_and_outputs_are_as_pinned(name):
    found = [
        f"{method}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}"
        for method, parameters in public_methods(name).items()
    ]
    assert found == re.findall(r"\w+\(.*?\)+", " ".join(PUBLIC[name].split()))
    outputs = dataclasses.fields(importlib.import_module(f"{name}Lib.logic").Outputs)
    assert [field.name for field in outputs] == OUTPUTS[name].split()


@pytest.mark.parametrize("name", MODULES)
def test_the_manual_lists_each_public_method_with_its_parameters(name):
    rows = re.findall(r"^\| (`.*?) \|", manual_section(HEADINGS[name]), re.MULTILINE)
    listed = dict(re.findall(r"`(\w+)\((.*?)\)`", " ".join(rows)))
    assert {method: re.findall(r"\w+", given) for method, given in listed.items()} == {
        method: [parameter.name for parameter in parameters]
        for method, parameters in public_methods(name).items()
    }
