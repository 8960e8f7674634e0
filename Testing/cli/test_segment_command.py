import csv
import json

import nibabel
import numpy as np
import pytest

import brainnorm
from brainnorm.cli import main
from brainnorm.head import analysis
from helpers import tissue_phantom as phantom


def rows(path):
    with path.open(encoding="utf-8") as file:
        return {row["subject"]: row for row in csv.DictReader(file)}


@pytest.fixture
def cohort(tmp_path):
    for name, noise in (("a", 20), ("b", 22), ("noisy", 70)):
        brainnorm.write_image(phantom.brain(noise, bias=noise / 200), tmp_path / f"{name}.nii")
    (tmp_path / "empty.nii").touch()
    table = tmp_path / "cohort.csv"
    table.write_text("subject,image\n007,a.nii\n../<b>,b.nii\nnoisy,noisy.nii\nbad,empty.nii\n")
    return table


def test_the_command_writes_maps_volumes_and_a_report_and_names_who_failed(cohort, capsys):
    out = cohort.parent / "out"
    assert main(["segment", str(cohort), "-o", str(out), "--jobs", "2"]) == 3
    assert "Failed: bad" in capsys.readouterr().err
    table = rows(out / "tissues.csv")
    assert list(table) == ["007", "../<b>", "noisy"]
    assert float(table["007"]["gm_ml"]) == pytest.approx(phantom.true_ml("gm"), rel=0.02)
    assert min(table, key=lambda subject: float(table[subject]["quality"])) == "noisy"
    assert min(table, key=lambda subject: float(table[subject]["rating"])) == "noisy"
    written = nibabel.load(out / "tissues" / "007.nii.gz")
    assert written.shape == (*phantom.SHAPE, 6)
    assert written.affine == pytest.approx(phantom.VOXEL_TO_WORLD)
    assert written.get_fdata()[..., 1].sum() * 0.008 == pytest.approx(float(table["007"]["wm_ml"]))
    assert len(list((out / "tissues").iterdir())) == 3
    report = (out / "report.html").read_text(encoding="utf-8")
    assert report.index("noisy: GM") < report.index("007: GM")
    assert "../<b>" not in report
    assert json.loads((out / "summary.json").read_text())["subjects"]["failed"] == 1


def test_a_second_run_redoes_only_the_scan_that_changed(cohort, monkeypatch):
    command = ["segment", str(cohort), "-o", str(cohort.parent / "out"), "--jobs", "1"]
    main(command)
    done, real = [], analysis.find_tissues
    monkeypatch.setattr(analysis, "find_tissues", lambda i, *rest: done.append(i) or real(i, *rest))
    brainnorm.write_image(phantom.brain(seed=1), cohort.parent / "a.nii")
    assert main(command) == 3
    assert len(done) == 1
    assert np.array_equal(done[0].data, phantom.brain(seed=1).data)
    assert len(list((cohort.parent / "out" / "tissues").iterdir())) == 3


def test_python_segments_images_in_memory_and_saves_the_same_folder(tmp_path):
    result = brainnorm.tissue.segment([brainnorm.Subject("one", {"image": phantom.brain()})])
    assert np.all(result.probabilities("one").data.sum(axis=-1) == 1)
    assert brainnorm.save(result, tmp_path / "out").is_file()
    assert (tmp_path / "out" / "tissues" / "one.nii.gz").is_file()
    scratch = result.workspace.checkpoints.folder
    del result
    assert not scratch.exists()
