"""Logic methods, batch scripts and panels have every option of their commands."""

import importlib
import inspect
import json
import runpy
from dataclasses import fields

import pytest
from PySide6 import QtWidgets

from AGSNLib.logic import AGSNLogic
from brainnorm import (
    InputError,
    Table,
    agsn,
    change,
    cranium,
    csm,
    lifespan,
    normalization,
    pipeline,
    regions,
    registration,
    template,
    write_image,
)
from brainnorm.batch import runner
from brainnorm.batch.keywords import names_of
from brainnorm.simulation.label_maps import simulated_cohort
from brainnorm_slicer.nodes.tables import add_table, table_from_node
from brainnorm_slicer.nodes.volumes import add_volume
from brainnorm_slicer.options import Options, split
from brainnorm_slicer.wording import for_the_panel, title_of
from CraniumScalingLib.logic import CraniumScalingLogic
from helpers import python_surface, stand_ins
from slicer_host.checks import MODULES, ROOT, command, open_module
from slicer_host.pythonqt import unwrap

pytestmark = pytest.mark.slow

METHODS = {
    "agsn": ("AGSN", "normalize", agsn.Settings),
    "axes": ("AGSN", "measure", None),
    "change": ("ScanNormalization", "change", change.Settings),
    "cranium": ("CraniumScaling", "measure", cranium.Settings),
    "csm normalize": ("CSMEvaluation", "evaluate", csm.Settings),
    "label": ("ScanNormalization", "label", None),
    "normalize": ("ScanNormalization", "normalize", normalization.Settings),
    "regions": ("ScanNormalization", "regions", regions.Settings),
    "run": ("ScanNormalization", "run", pipeline.Settings),
    "template": ("TemplateBuilder", "build", template.Settings),
    "segment": ("TemplateBuilder", "segment", None),
    "lifespan fit": ("TemplateBuilder", "fit_lifespan", lifespan.Settings),
    "lifespan generate": ("TemplateBuilder", "generate_priors", None),
    "register": ("TemplateBuilder", "register", registration.Settings),
}
# Slicer does these itself, or they have no result for a scene.
WITHOUT_A_METHOD = {"apply", "cohort", "csm score", "demo", "register-surface"}
# A person's values are a `Subject`'s, and AC-PC alignment has a method of its own.
GIVEN_OTHERWISE = {"--age", "--sex", "--field-strength", "--midline"}
PARSERS = python_surface.parsers()


def flags_of(name):
    actions = (action for action in PARSERS[name]._actions if action.option_strings)
    return {a.option_strings[-1]: a for a in actions if a.dest != "help"}


def script_of(module):
    return next((ROOT / module / "Resources" / "Scripts").glob("*_batch.py"))


def test_every_command_is_accounted_for():
    assert set(PARSERS) == {*METHODS, *WITHOUT_A_METHOD}


@pytest.mark.parametrize("module", MODULES)
def test_each_flag_is_a_keyword_of_the_logic_and_a_control_of_the_panel(host, module):
    widget = open_module(host, module)
    for name in [name for name, own in METHODS.items() if own[0] == module]:
        assert_has_every_flag(widget, name)


def assert_has_every_flag(widget, name):
    module, method, settings = METHODS[name]
    keyword_for = importlib.import_module("brainnorm_slicer.gui.batch_script").keyword_for
    keywords = set(inspect.signature(getattr(widget.logic, method)).parameters)
    if "options" in keywords:
        keywords |= {*(names_of(settings) if settings else ()), *(f.name for f in fields(Options))}
    flags = flags_of(name)
    lacking = [flag for flag, action in flags.items() if keyword_for(action.dest) not in keywords]
    assert set(lacking) <= GIVEN_OTHERWISE

    parts = unwrap(widget.form).findChildren(QtWidgets.QWidget)
    texts = " ".join(str(part.property("text")) for part in parts).lower()
    assert [f for f in flags if f != "--progress" and title_of(f).lower() not in texts] == []

    if "--jobs" in flags:
        assert runpy.run_path(str(script_of(module)))["COMMANDS"][name].method == method


def test_a_batch_scripts_flags_give_the_settings_that_they_give_the_command(host, monkeypatch):
    """The same number as the default selects the paper's fit."""
    given = []

    def fit(self, cohort, output_folder, **options):
        given.append(split(options, lifespan.Settings)[0])
        raise InputError("Enough.")

    monkeypatch.setattr("TemplateBuilderLib.logic.TemplateBuilderLogic.fit_lifespan", fit)
    host.load_module(ROOT / "TemplateBuilder" / "TemplateBuilder.py")
    flags = "--forward-terms", int(lifespan.Settings.forward_terms)
    host.run_script(
        script_of("TemplateBuilder"), "lifespan", "fit", "a.csv", "out", "smooth", *flags
    )
    assert [(own.option, own.transform) for own in given] == [(2, "smooth")]


def test_a_batch_script_takes_the_commands_flags_shows_progress_and_resumes(
    host, tmp_path, capsys, monkeypatch
):
    stand_ins.install(monkeypatch)
    for n in range(3):
        write_image(stand_ins.scan(n, "lesioned"), tmp_path / "scans" / f"s{n}.nii.gz")
    flags = [
        "--tightness",
        "0.7",
        "--exclude",
        "s1",
        "--no-lesion-search",
        "--jobs",
        "1",
        "--progress",
        "json",
    ]
    folder = command(tmp_path / "command", "cranium", tmp_path / "scans", *flags)
    capsys.readouterr()
    host.load_module(ROOT / "CraniumScaling" / "CraniumScaling.py")
    words = script_of("CraniumScaling"), tmp_path / "scans", tmp_path / "batch", *flags
    assert host.run_script(*words) == 0
    steps = [json.loads(line) for line in capsys.readouterr().out.splitlines() if line[0] == "{"]
    assert (2, 2) in [(step["done"], step["total"]) for step in steps]
    assert (tmp_path / "batch/cranium.csv").read_bytes() == (folder / "cranium.csv").read_bytes()

    monkeypatch.setattr("brainnorm.head.analysis.fit_to_reference", None)
    assert host.run_script(*words) == 0
    assert host.run_script(*words, "--tigthness", 1) == 2


def test_a_logic_method_resumes_from_its_checkpoints_in_another_scene(
    session, tmp_path, monkeypatch
):
    stand_ins.install(monkeypatch)
    found = []
    for own in (session, type(session)(tmp_path / "later")):
        scan, logic = add_volume(own.scene, "a", stand_ins.scan(0)), CraniumScalingLogic(own.scene)
        outputs = logic.measure(scan, checkpoints=tmp_path / "work", tightness=0.7)
        found.append(table_from_node(outputs.tables["cranium"])["brain_ml"])
        monkeypatch.setattr("brainnorm.head.analysis.fit_to_reference", None)
    assert found[0] == found[1]
    with pytest.raises(TypeError, match="Did you mean `tightness`"):
        logic.measure(scan, tigthness=0.7)


def test_a_logic_method_has_workers_and_progress_and_chooses_its_subjects(scene, monkeypatch):
    started, steps, real = [], [], runner.LocalWorkers
    monkeypatch.setattr(runner, "LocalWorkers", lambda jobs: started.append(jobs) or real(jobs))
    subjects = simulated_cohort(4)
    nodes = [add_volume(scene, s.id, s.values["labels"], labels=True) for s in subjects]
    people = Table.from_rows(("subject", "Dx"), [(s.id, "ill") for s in subjects])
    outputs = AGSNLogic(scene).normalize(
        nodes,
        jobs=2,
        progress=lambda *step: steps.append(step[1:3]),
        join=add_table(scene, "People", people),
        columns={"group": "Dx"},
        exclude=["simulated-02"],
    )
    assert started == [2] and (3, 3) in steps
    assert table_from_node(outputs.tables["factors"])["group"] == ["ill"] * 3


@pytest.mark.parametrize(
    ("message", "worded"),
    [
        ("Check them, or use --exclude.", "Check them, or use “Leave out”."),
        ("Add --covariates sex,age.", "Add sex,age under “Covariates”."),
        ("To use another, give --reference.", "To use another, give “Reference”."),
        ("Correct it, or use --no-lesion-search.", "Correct it, or untick “Search for lesions”."),
        ("Use `lta_convert --outlta` on a--b.lta.", "Use `lta_convert --outlta` on a--b.lta."),
    ],
)
def test_messages_name_the_panels_controls(message, worded):
    assert for_the_panel(message) == worded
