"""The AGSN module's real widget and .ui file, under the stand-in host."""

import csv
import re
import shutil

import numpy as np
import pytest
import slicer
from PySide6 import QtGui

from AGSNLib.logic import AGSNLogic
from brainnorm import InputError, read_image, write_image
from brainnorm.agsn import Settings
from brainnorm.simulation.label_maps import simulated_cohort
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node, set_legend
from slicer_host.application import QT as qt
from slicer_host.application import Host
from slicer_host.checks import (
    assert_same_table,
    command,
    open_module,
    press_apply,
    run_batch_example,
    run_manual,
)
from slicer_host.views import SliceView
from slicer_host.widgets import choose, click

pytestmark = pytest.mark.slow

COMPARED = ("factors", "measurements", "structures")


@pytest.fixture
def widget(host, root):
    host.load_module(root / "AGSN" / "AGSN.py")
    return host.open_widget("AGSN")


@pytest.fixture(scope="module")
def cohort_table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    lines = ["subject,group,labels"]
    for subject in simulated_cohort(6):
        write_image(subject.values["labels"], folder / f"{subject.id}.nii.gz")
        lines.append(f"{subject.id},{subject.values['group']},{subject.id}.nii.gz")
    (folder / "cohort.csv").write_text("\n".join(lines))
    return folder / "cohort.csv"


def choose_table(widget, path):
    choose(widget.picker.source, "Table")
    widget.picker.table_path.currentPath = str(path)


def apply(host, widget):
    press_apply(host, widget)
    return widget.logic.outputs()


def assert_same_numbers(outputs, folder):
    for name in COMPARED:
        assert_same_table(outputs.tables[name], folder / f"{name}.csv")


def shown(scene):
    """The table and the chart in the views."""
    selection = scene.GetFirstNodeByClass("vtkMRMLSelectionNode")
    table_view = scene.GetFirstNodeByClass("vtkMRMLTableViewNode")
    return table_view.GetTableNode(), scene.GetNodeByID(selection.GetActivePlotChartID() or "")


def test_sample_data_and_apply_show_a_table_a_plot_and_axes(host, widget):
    click(widget.ui.sampleButton)
    assert widget.picker.nodes.rowCount == 12
    outputs = apply(host, widget)
    assert host.messages == []
    assert widget.ui.summaryLabel.text.startswith("Scaled 12 of 12 subjects")
    assert set(table_from_node(outputs.tables["factors"])["group"]) == {"control", "patient"}
    compared, chart = shown(host.scene)
    assert chart is outputs.chart
    columns = table_from_node(compared).columns
    assert "adjusted_q" in columns
    assert not [column for column in columns if column.startswith(("scaled", "relative"))]
    assert "scaled_cohens_d" in table_from_node(outputs.tables["comparisons"]).columns
    assert widget.picker.nodes.rowCount == 12, "a result was offered as a subject"
    assert widget.picker.nodes.item(11, 0).checkState() == qt.Qt.Checked

    choose(widget.ui.tableBox, "factors")
    assert shown(host.scene)[0] is outputs.tables["factors"]
    choose(widget.ui.subjectBox, "simulated-03")
    choose(widget.ui.structureBox, "Left putamen")
    line = host.scene.GetFirstNodeByName("aGSN y axis")
    # The simulated putamen is an ellipsoid about 17 mm in radius along y.
    assert line.GetLineLengthWorld() / 2 == pytest.approx(17 / 5**0.5, rel=0.2)


def test_the_slice_views_draw_new_segments_and_a_new_overlays_legend(host, widget):
    from brainnorm_slicer.gui.views import show_slices

    view = SliceView(host.session, "Red", 200, 200)
    labels = simulated_cohort(1)[0].values["labels"]
    show_slices(blank := add_volume(host.scene, "blank", labels.with_data(labels.data * 0)))
    pictures = [view.picture()]
    click(widget.ui.sampleButton)
    pictures.append(view.picture())
    set_legend(overlay := add_volume(host.scene, "overlay", image_from_node(blank)), "Title")
    show_slices(blank, overlay, opacity=0.001, fit=False)
    assert pictures[0] != pictures[1] != view.picture()


def test_ticks_and_typed_groups_decide_the_cohort(host, widget):
    click(widget.ui.sampleButton)
    click(widget.picker.none_button)
    host.qt_application.processEvents()
    for row in (0, 1, 4):
        widget.picker.nodes.item(row, 0).setCheckState(qt.Qt.Checked)
        widget.picker.nodes.item(row, 2).setText("mine")
    factors = table_from_node(apply(host, widget).tables["factors"])
    assert factors["subject"] == ["simulated-01", "simulated-02", "simulated-05"]
    assert factors["group"] == ["mine"] * 3


def test_widget_logic_and_command_agree_with_every_setting(host, widget, cohort_table, tmp_path):
    flags = "--reference 1-4 --method shape-standardizing --exact --own-axes --union deep=6-9"
    folder = command(tmp_path / "command", "agsn", cohort_table, *flags.split(), "--jobs", 1)
    choose_table(widget, cohort_table)
    ui = widget.ui
    choose(ui.method, "shape-standardizing")
    ui.reference.text, ui.unions.text = "1-4", "deep = 6-9;"
    ui.exact.checked = ui.own_axes.checked = ui.save_transforms.checked = True
    ui.output_folder.currentPath = str(tmp_path / "widget")
    assert_same_numbers(apply(host, widget), folder)
    for name in COMPARED:
        file = f"{name}.csv"
        assert (tmp_path / "widget" / file).read_bytes() == (folder / file).read_bytes()
    assert len(list((tmp_path / "widget" / "transforms").iterdir())) == 6

    opened = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(QtGui.QDesktopServices, "openUrl", opened.append)
        click(ui.reportButton)
    assert opened[0].toLocalFile() == (tmp_path / "widget" / "report.html").as_posix()

    settings = Settings("1-4", "shape-standardizing", True, True, unions={"deep": "6-9"})
    assert_same_numbers(widget.logic.normalize(cohort_table, settings), folder)
    assert host.messages == []


def test_real_brains_give_the_commands_numbers_as_files_and_as_nodes(host, widget, data, tmp_path):
    cohort = data / "miccai2012" / "cohort.csv"
    folder = command(tmp_path / "command", "agsn", cohort)
    choose_table(widget, cohort)
    assert_same_numbers(apply(host, widget), folder)

    with cohort.open() as file:
        nodes = [
            host.session.load_label_map(cohort.parent / row["labels"], row["subject"])
            for row in csv.DictReader(file)
        ]
    outputs = widget.logic.normalize(nodes, names=cohort.parent / "label-names.csv")
    assert_same_numbers(outputs, folder)
    assert host.messages == []


def test_ticked_scans_give_named_scaled_volumes_and_segments(host, widget, data):
    files = sorted((data / "ixi" / "t1").glob("*.nii.gz"))[:2]
    scans = [add_volume(host.scene, f"s{n}", read_image(file)) for n, file in enumerate(files)]
    click(widget.picker.all_button)
    click((picker := widget.reference_picker).button)
    items = {item.text(): item for item in map(picker.list.item, range(picker.list.count))}
    items["Brain"].setCheckState(qt.Qt.Checked)
    widget.ui.jobs.value = 1
    outputs = apply(host, widget)
    assert host.messages == []
    assert re.match("Scaled 2 of 2 .* model-labelled", outputs.summary)
    measured = table_from_node(outputs.tables["measurements"])
    left = [row for row in measured if row["name"] == "Left hippocampus"]
    assert [2500 < row["scaled_volume_mm3"] < 5500 for row in left] == [True, True]

    assert [widget.picker.nodes.item(row, 0).text() for row in (0, 1)] == ["s0", "s1"]
    choose(widget.ui.scanBox, "s1")
    view = host.scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    assert view.GetBackgroundVolumeID() == scans[1].GetID()
    visible = {s: node.GetDisplayVisibility() for s, node in outputs.segmentations.items()}
    assert visible == {"s0": 0, "s1": 1}

    # The segments are subjects in their turn, and are still known to be ours.
    again = widget.logic.normalize(outputs.segmentations.values(), Settings("Brain"))
    assert "model-labelled" in again.summary
    scaled = table_from_node(again.tables["measurements"])["scaled_volume_mm3"]
    assert sorted(scaled) == pytest.approx(sorted(measured["scaled_volume_mm3"]))
    with pytest.raises(InputError, match="both scans and labels"):
        widget.logic.normalize([*scans, outputs.segmentations["s0"]])


def test_labels_that_were_loaded_as_scalar_volumes_are_measured_and_not_labelled(host, widget):
    for subject in simulated_cohort(2):
        add_volume(host.scene, subject.id, subject.values["labels"])
    click(widget.picker.all_button)
    outputs = widget.logic.normalize(widget.picker.cohort())
    assert (len(table_from_node(outputs.tables["measurements"])), outputs.segmentations) == (22, {})
    segmentations = widget.logic.load_sample_data()
    click(widget.picker.all_button)
    assert widget.parameters.nodes("subjects") == segmentations


def test_settings_and_results_survive_saving_and_reopening(root, tmp_path):
    with Host(tmp_path / "first") as host:
        host.load_module(root / "AGSN" / "AGSN.py")
        widget = host.open_widget("AGSN")
        click(widget.ui.sampleButton)
        widget.picker.nodes.item(0, 0).setCheckState(qt.Qt.Unchecked)
        widget.ui.reference.text, widget.ui.exact.checked = "Cortex, White matter", True
        choose(widget.ui.method, "shape-standardizing")
        outputs = apply(host, widget)
        choose(widget.ui.structureBox, "Brainstem")
        tables = {name: list(table_from_node(node)) for name, node in outputs.tables.items()}
        matrix = slicer.util.arrayFromTransformMatrix(outputs.transforms["simulated-02"])
        host.session.save(tmp_path / "scene.mrb")
        host.scene.Clear()
        host.qt_application.processEvents()
        assert (widget.ui.reference.text, widget.picker.nodes.rowCount) == ("", 0)
        assert not widget.ui.resultsSection.visible

    with Host(tmp_path / "second") as host:
        host.load_module(root / "AGSN" / "AGSN.py")
        widget = host.open_widget("AGSN")
        host.session.open(tmp_path / "scene.mrb")
        host.qt_application.processEvents()
        ui, opened = widget.ui, widget.logic.outputs()
        assert (ui.reference.text, ui.exact.checked) == ("Cortex, White matter", True)
        assert ui.method.currentText == "Standardize shape"
        assert ui.summaryLabel.text.split() == outputs.summary.split()
        assert ui.structureBox.currentText == "Brainstem"
        assert {name: list(table_from_node(n)) for name, n in opened.tables.items()} == tables
        reopened = slicer.util.arrayFromTransformMatrix(opened.transforms["simulated-02"])
        assert reopened == pytest.approx(matrix)
        choose(ui.structureBox, "Ventricles")
        assert host.scene.GetNumberOfNodesByClass("vtkMRMLMarkupsLineNode") == 3
        again = table_from_node(apply(host, widget).tables["factors"])
        assert list(again) == [pytest.approx(row) for row in tables["factors"]]
        assert host.messages == []


def test_a_scene_from_a_newer_release_is_left_alone_with_a_notice(host, widget):
    widget.parameters.node.SetParameter("format_version", "2")
    host.qt_application.processEvents()
    assert "newer BrainNorm" in widget.notice.text
    assert not widget.form.enabled
    host.scene.Clear()
    host.qt_application.processEvents()
    assert widget.form.enabled


@pytest.mark.parametrize("event", ["Cancel is pressed", "the scene closes"])
def test_an_interrupted_run_adds_nothing_to_the_scene(host, widget, cohort_table, event):
    choose_table(widget, cohort_table)
    panel = widget.job_panel
    click(panel.apply_button)
    assert panel.bar.visible
    if event == "the scene closes":
        host.scene.Clear()
    else:
        click(panel.cancel_button)
    host.wait_until(lambda: not panel.running)
    assert (panel.status.text, panel.apply_button.visible) == ("Cancelled.", True)
    assert host.scene.GetNumberOfNodesByClass("vtkMRMLTableNode") == 0
    assert host.messages == []


def test_each_mistake_gets_a_message_that_says_what_to_do(host, widget, cohort_table, tmp_path):
    def message():
        apply(host, widget)
        return host.messages.pop()

    assert "No subject is ticked" in message()
    click(widget.ui.measureButton)
    assert "nothing to measure" in host.messages.pop()
    choose_table(widget, "")
    assert "Choose the cohort's table" in message()
    choose_table(widget, cohort_table)
    widget.ui.unions.text = "6-9"
    assert "needs a name" in message()
    widget.ui.unions.text, widget.ui.reference.text = "", "99"
    assert "No subject has a structure '99'" in message()
    (tmp_path / "factors.csv").write_text("mine")
    widget.ui.output_folder.currentPath = str(tmp_path)
    assert "already holds factors.csv" in message()
    assert (tmp_path / "factors.csv").read_text() == "mine"


def test_a_table_of_sizes_runs_although_it_has_no_axes(host, widget, tmp_path):
    (tmp_path / "sizes.csv").write_text("subject,label,volume_mm3\na,1,100\nb,1,300\n")
    choose_table(widget, tmp_path / "sizes.csv")
    measurements = table_from_node(apply(host, widget).tables["measurements"])
    assert measurements["scaled_volume_mm3"] == pytest.approx([200, 200])
    assert host.messages == []
    choose(widget.ui.structureBox, "1")
    assert "unknown" in host.messages.pop()


def test_a_scaled_file_that_could_not_be_saved_is_named_in_the_panel(
    host, widget, cohort_table, tmp_path
):
    table = cohort_table.with_name("lost-images.csv")
    table.write_text("subject,labels,image\na,simulated-01.nii.gz,lost.nii.gz")
    choose_table(widget, table)
    widget.ui.output_folder.currentPath = str(tmp_path / "out")
    widget.ui.save_images.checked = True
    assert "lost.nii.gz does not exist" in apply(host, widget).summary


def test_the_self_test_passes(host, root):
    host.load_module(root / "AGSN" / "AGSN.py").runTest()
    assert host.scene.GetFirstNodeByName("aGSN factors")


def test_the_batch_script_gives_the_commands_exit_codes(root, cohort_table, tmp_path, capsys):
    broken = cohort_table.with_name("broken.csv")
    broken.write_text(cohort_table.read_text() + "\nlost,control,lost.nii.gz")
    script = root / "AGSN" / "Resources" / "Scripts" / "agsn_batch.py"
    with Host(tmp_path / "host", main_window=False) as host:
        host.load_module(root / "AGSN" / "AGSN.py")
        assert host.run_script(script, broken, tmp_path / "partly", "1,2") == 3
        assert "Reference: 1,2" in capsys.readouterr().out
        assert host.run_script(script, tmp_path / "nothing.csv", tmp_path / "bad") == 2
        assert host.run_script(script) == 2
    assert (tmp_path / "partly" / "report.html").is_file()
    assert not (tmp_path / "bad").exists()


def test_the_manuals_batch_example_runs(cohort_table, tmp_path):
    study = shutil.copytree(cohort_table.parent, tmp_path / "study")
    assert run_batch_example("AGSN", "Brain Size Scaling (aGSN)", study) == 0
    folder = command(tmp_path / "command", "agsn", cohort_table, "--reference", "1-4", "--jobs", 1)
    assert (study / "results/factors.csv").read_bytes() == (folder / "factors.csv").read_bytes()


def test_covariates_and_chosen_subjects_give_the_commands_comparison(host, widget, tmp_path):
    random, volumes, people = np.random.default_rng(0), ["subject,name,volume_mm3"], ["id,Dx,age"]
    for n in range(31):
        ill, age = n % 2, random.uniform(20, 80)
        small = (4000 - 10 * age) * (1 - 0.2 * ill) + random.normal(0, 30)
        volumes += [f"s{n},Small,{small}", f"s{n},Large,{random.normal(1e6, 5e4)}"]
        people.append(f"s{n},{['control', 'ill'][ill]},{age}")
    (table := tmp_path / "volumes.csv").write_text("\n".join(volumes))
    (joined := tmp_path / "people.csv").write_text("\n".join(people))
    flags = "--reference Large --covariates age --exclude s3 --column group=Dx --jobs 1"
    flags += " --structures Small --controls control"
    folder = command(tmp_path / "command", "agsn", table, "--join", joined, *flags.split())

    choose_table(widget, table)
    options = widget.picker.options
    click(options.button)
    options.join.currentPath, options.columns.text = str(joined), "group = Dx"
    widget.ui.reference.text, widget.ui.jobs.value = "Large", 1
    for picker, wanted in ((options.exclude, "s3"), (widget.covariate_picker, "age")):
        click(picker.button)
        items = {item.text(): item for item in map(picker.list.item, range(picker.list.count))}
        items[wanted].setCheckState(qt.Qt.Checked)
    widget.ui.structures.text, widget.ui.controls.text = "Small", "control"
    outputs = apply(host, widget)
    assert host.messages == []
    for name in ("comparisons", "individuals"):
        assert_same_table(outputs.tables[name], folder / f"{name}.csv")
    assert "14 of 14 people have an unusual volume" in outputs.summary
    assert outputs.summary.startswith("Scaled 30 of 30")
    share = re.search(
        r"ill against control, .* Large and age held equal: Small (\S+)%", outputs.summary
    )
    assert float(share[1].replace("−", "-")) == pytest.approx(-20, abs=1.5)
    assert not options.button.enabled, "options that are set could be folded out of sight"


def test_the_reference_is_ticked_in_a_list_of_the_subjects_structures(host, widget):
    picker = widget.reference_picker
    click(picker.button)
    assert "No subject is ticked" in host.messages.pop()
    assert not picker.list.visible
    click(widget.ui.sampleButton)
    widget.ui.reference.text = "cortex, 6-7"
    click(picker.button)
    items = {item.text(): item for item in map(picker.list.item, range(picker.list.count))}
    ticked = [name for name, item in items.items() if item.checkState() == qt.Qt.Checked]
    assert (len(items), ticked) == (12, ["Cortex", "6-7"])
    items["Brainstem"].setCheckState(qt.Qt.Checked)
    items["Cortex"].setCheckState(qt.Qt.Unchecked)
    assert widget.parameters["reference"] == "6-7, Brainstem"


def test_replacing_the_last_results_adds_no_nodes_and_spares_a_transform_in_use(host, widget):
    host.sample_data.buttons["BrainNorm", "Simulated segmentations"]()
    hierarchy, subject = (
        host.scene.GetSubjectHierarchyNode(),
        widget.parameters.nodes("subjects")[0],
    )
    widget.ui.jobs.value, widget.replace_box.checked = 1, True
    apply(host, widget)
    counts = host.scene.GetNumberOfNodes(), hierarchy.GetNumberOfItems()
    second = apply(host, widget)
    assert (host.scene.GetNumberOfNodes(), hierarchy.GetNumberOfItems()) == counts

    widget.ui.reference.text = "99"
    assert apply(host, widget) == second, "a failed run removed the results"
    assert host.messages.pop() in widget.log.view.plainText
    widget.ui.reference.text = ""
    subject.SetAndObserveTransformNodeID(second.transforms["simulated-01"].GetID())
    apply(host, widget)
    assert subject.GetParentTransformNode() is second.transforms["simulated-01"]
    assert host.scene.GetNumberOfNodes() == counts[0] + 1
    widget.log.section.collapsed = False
    host.qt_application.processEvents()
    click(widget.log.copy_button)
    assert qt.QApplication.clipboard().text().count("Done.") == 3


def test_a_segmentations_right_click_menu_measures_its_axes(host, root):
    host.load_module(root / "AGSN" / "AGSN.py")
    node = AGSNLogic().load_sample_data()[1]
    host.data_menu.entries(node)["Measure principal axes"].trigger()
    table = shown(host.scene)[0]
    assert (table.GetName(), table.GetNumberOfRows()) == ("simulated-02 axes", 11)
    assert host.data_menu.entries(table) == {}
    assert host.messages == []


def test_apply_adds_the_paths_to_a_history_that_fills_no_later_panel(host, widget, cohort_table):
    choose_table(widget, cohort_table)
    widget.ui.unions.text = "none=99"
    apply(host, widget)
    other = open_module(host, "CraniumScaling")
    assert other.picker.table_path.comboBox().itemText(0) == str(cohort_table)
    assert other.picker.table_path.currentPath == other.parameters["table"] == ""
    assert widget.parameters["table"] == str(cohort_table)


def test_the_manuals_console_example_runs(host, root):
    host.load_module(root / "AGSN" / "AGSN.py")
    console = run_manual("Brain Size Scaling (aGSN)")
    assert len(console["factors"]) == 12
    assert [line.GetNumberOfControlPoints() for line in console["lines"]] == [2, 2, 2]
