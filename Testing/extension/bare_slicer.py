"""A first visit, in a Python that has only what Slicer bundles: TREE FOLDER [VERSION].

TREE is a checkout or the installed modules' folder. With a VERSION of Slicer, every study is tried.
The packages are installed at the end: by pip, unless FOLDER's sitecustomize.py only hides them.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from PySide6.QtWidgets import QMessageBox

from slicer_host.application import Host
from slicer_host.widgets import choose, click

MODULES = ("AGSN", "TemplateBuilder", "CraniumScaling", "CSMEvaluation", "ScanNormalization")


def apply(host, panel):
    host.qt_application.processEvents()
    click(panel.apply_button)
    host.wait_until(lambda: not panel.running)


def assert_offered(host):
    assert len(host.messages) == 1 and "nibabel>=" in host.messages[0], host.messages
    host.messages.clear()


def add_ball(host, folder, name):
    radius = np.linalg.norm(np.indices((40, 40, 40)).T - 20, axis=-1)
    image = sitk.GetImageFromArray((100 * (radius < 15) + 50 * (radius < 8)).astype(np.int16))
    image.SetSpacing((5, 5, 5))
    (folder / "balls").mkdir(exist_ok=True)
    sitk.WriteImage(image, path := folder / "balls" / f"{name}.nii.gz")
    return host.session.logics["Volumes"].AddArchetypeVolume(str(path), name)


def try_every_study(host, widgets, balls, folder):
    for name in MODULES[1:]:
        click(widgets[name].ui.sampleButton)
        host.wait_until(lambda name=name: not any(p.running for p in widgets[name].panels))
        assert_offered(host)

    builder, cranium, csm, scans = (widgets[name] for name in MODULES[1:])
    # A ball would be refused as no T1, before any package is needed.
    from brainnorm_slicer.nodes.volumes import add_volume
    from helpers import tissue_phantom

    brains = [add_volume(balls[0].GetScene(), f"{n}", tissue_phantom.brain(seed=n)) for n in (1, 2)]
    for widget in (builder, cranium, scans):
        widget.parameters.set_nodes("subjects", brains)
    choose(builder.ui.fixed, balls[0])
    choose(builder.ui.moving, balls[1])
    builder.parameters["fit_folder"] = builder.parameters["register_folder"] = str(folder / "out")
    for task in ("Build a template", "Register one volume to another", "Segment tissue"):
        choose(builder.ui.stepBox, task)
        apply(host, builder.job_panel)
        assert_offered(host)
    choose(builder.ui.stepBox, "Fit a lifespan model")
    apply(host, builder.job_panel)
    assert_offered(host)
    choose(builder.ui.stepBox, "Generate tissue priors")
    assert host.messages == []
    assert builder.logic.parameters.first_node("shown_prior")

    for task in ("Label structures", "Normalize to a standard space", "Run every study"):
        choose(scans.ui.stepBox, task)
        apply(host, scans.job_panel)
        assert_offered(host)

    apply(host, cranium.job_panel)
    assert_offered(host)
    choose(csm.ui.new_scan, brains[0])
    apply(host, csm.patient_panel)
    assert_offered(host)
    # This is read before the job starts.
    (folder / "sites.xlsx").write_bytes(b"PK\x03\x04")
    csm.ui.new_sites_file.currentPath = str(folder / "sites.xlsx")
    apply(host, csm.patient_panel)
    assert_offered(host)


def install(folder, requirements, held):
    if (hiding := folder / "sitecustomize.py").exists():
        hiding.unlink()
        for name in [name for name, module in sys.modules.items() if module is None]:
            del sys.modules[name]
    else:
        (folder / "held.txt").write_text("\n".join(held))
        pip = [sys.executable, "-m", "pip", "install", "-q", "-c", folder / "held.txt"]
        subprocess.run([*pip, *requirements], check=True)


def main(tree, folder, version):
    with Host(folder / "host", version=version or "5.12") as host:
        for name in MODULES:
            host.load_module(next(tree.rglob(f"{name}.py")))
        widgets = {name: host.open_widget(name) for name in MODULES}
        print(sys.modules["brainnorm"].__file__)

        agsn = widgets["AGSN"]
        click(agsn.ui.sampleButton)
        click(agsn.ui.measureButton)
        assert agsn.ui.structureBox.count == 11
        apply(host, agsn.job_panel)
        assert agsn.ui.summaryLabel.text.startswith("Scaled 12 of 12")
        assert host.messages == []

        host.answer = QMessageBox.StandardButton.Cancel
        balls = [add_ball(host, folder, name) for name in "ab"]
        agsn.parameters["source"], agsn.parameters["folder"] = "folder", str(folder / "balls")
        apply(host, agsn.job_panel)
        assert_offered(host)
        assert agsn.job_panel.status.text.startswith("Not run")
        if version:
            try_every_study(host, widgets, balls, folder)

        host.answer = QMessageBox.StandardButton.Ok
        host.pip = lambda requirements, held: install(folder, requirements, held)
        agsn.parameters["output_folder"] = str(folder / "results") if version else ""
        apply(host, agsn.job_panel)
        assert_offered(host)
        assert agsn.ui.summaryLabel.text.startswith("Scaled 2 of 2")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), Path(sys.argv[2]).absolute(), "".join(sys.argv[3:]))
