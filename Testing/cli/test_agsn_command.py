import csv
import errno
import io
import json
import subprocess
import sys

import numpy as np
import pytest
import SimpleITK as sitk

import brainnorm
from brainnorm import Subject, write_image
from brainnorm.agsn import Settings, normalize, principal_axes, subjects
from brainnorm.cli import main
from brainnorm.io.surfaces import write_mesh
from brainnorm.simulation.label_maps import NAMES, simulated_cohort
from helpers.label_shapes import blocks, box_mesh, rigid, write_cohort
from helpers.small_runs import results_in

SPACINGS = [(1, 1, 1), (1.1, 0.9, 1.05), (0.95, 1.2, 0.9)]


def agsn(cohort, output, *options):
    return main(["agsn", str(cohort), "-o", str(output), "--jobs", "1", *map(str, options)])


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_axes_prints_a_csv_with_names(tmp_path, capsys):
    write_image(blocks((1, 2, 3)), tmp_path / "a.nii")
    (tmp_path / "lut.txt").write_text("2 Caudate 1 2 3 0")
    assert (
        main(
            [
                "axes",
                str(tmp_path / "a.nii"),
                "--names",
                str(tmp_path / "lut.txt"),
                "--union",
                "deep=2,7",
            ]
        )
        == 0
    )
    printed = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert list(printed[0])[:9] == [
        *("label", "name", "volume_mm3", "center_x_mm", "center_y_mm", "center_z_mm"),
        *("distance_x_mm", "distance_y_mm", "distance_z_mm"),
    ]
    assert [(row["name"], row["volume_mm3"]) for row in printed[1:]] == [
        ("Caudate", "144"),
        ("7", "360"),
        ("deep", "504"),
    ]


def test_real_label_maps_give_the_tables_that_a_plain_count_gives(data, tmp_path):
    assert agsn(data / "miccai2012/cohort.csv", tmp_path, "--jobs", 2) == 0
    maps = [
        sitk.GetArrayFromImage(sitk.ReadImage(p)) for p in sorted(data.glob("miccai2012/labels/*"))
    ]
    brain, hippocampus = np.array(
        [(np.count_nonzero(m), np.count_nonzero(m == 47)) for m in maps]
    ).T
    scaled = hippocampus * brain.mean() / brain
    (row,) = (
        row for row in rows(tmp_path / "structures.csv") if row["name"] == "Right Hippocampus"
    )
    assert list(row)[:9] == [
        *("group", "label", "name", "n", "mean_mm3", "sd_mm3"),
        *("scaled_mean_mm3", "scaled_sd_mm3", "variance_removed"),
    ]
    expected = [
        12,
        hippocampus.mean(),
        hippocampus.std(ddof=1),
        scaled.mean(),
        scaled.std(ddof=1),
        1 - scaled.var() / hippocampus.var(),
    ]
    assert [float(value) for value in list(row.values())[3:9]] == pytest.approx(expected)
    assert [float(row["sx"]) for row in rows(tmp_path / "factors.csv")] == pytest.approx(
        np.cbrt(brain.mean() / brain)
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format_version"], summary["results"]["subjects_used"]) == (1, 12)


def test_python_and_any_number_of_workers_write_the_same_files(tmp_path):
    cohort = write_cohort(tmp_path, SPACINGS)
    assert agsn(cohort, tmp_path / "two", "--jobs", 2) == 0
    brainnorm.save(normalize(cohort), tmp_path / "python")
    assert results_in(tmp_path / "two") == results_in(tmp_path / "python")


def test_a_failed_subject_is_named_and_awkward_ids_stay_text(tmp_path, capsys):
    cohort = write_cohort(tmp_path, [*SPACINGS, (1, 1, 1)], ids=["../x", "=1+1", "$a_$", "<b>bad"])
    (tmp_path / "3.nii.gz").write_bytes((tmp_path / "3.nii.gz").read_bytes()[:120])
    assert agsn(cohort, tmp_path / "out", "--save", "transforms") == 3
    assert "Failed: <b>bad: " in capsys.readouterr().err
    assert [row["status"] for row in rows(tmp_path / "out/subjects.csv")] == ["ok"] * 3 + ["failed"]
    assert {row["n"] for row in rows(tmp_path / "out/structures.csv")} == {"3"}
    assert len(list((tmp_path / "out/transforms").iterdir())) == 3
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<b>bad" not in report
    assert report.index("&lt;b&gt;bad") < report.index("subjects used")


def test_bad_input_exits_with_2_and_leaves_nothing(tmp_path, capsys):
    (tmp_path / "cohort.csv").write_text("subject,age\na,30")
    assert agsn(tmp_path / "cohort.csv", tmp_path / "out") == 2
    assert "has no `labels`" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_one_subject_alone_still_gets_a_report(tmp_path, capsys):
    write_image(blocks(), tmp_path / "a.nii")
    assert agsn(tmp_path / "a.nii", tmp_path / "out") == 0
    assert "has one subject" in capsys.readouterr().err
    assert rows(tmp_path / "out/structures.csv")[0]["sd_mm3"] == ""


@pytest.mark.parametrize(
    ("fault", "code"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space"), 1)]
)
def test_a_stopped_run_resumes_and_only_a_changed_input_is_measured_again(
    tmp_path, monkeypatch, fault, code
):
    cohort, measure, seen = write_cohort(tmp_path, SPACINGS), subjects.measure, []

    def watched(path):
        seen.append(path.name[0])
        if len(seen) == 3:
            raise fault
        return measure(path)

    monkeypatch.setattr(subjects, "measure", watched)
    assert agsn(cohort, tmp_path / "out") == code
    assert [path.name for path in (tmp_path / "out").iterdir()] == [".brainnorm"]
    write_image(blocks((2, 1, 1)), tmp_path / "0.nii.gz")
    assert agsn(cohort, tmp_path / "out") == 0
    assert seen == list("01202")
    assert float(rows(tmp_path / "out/factors.csv")[0]["reference_size"]) == 2 * 12 * 18 * 8


def test_scaled_files_have_the_sizes_in_the_tables_and_simpleitk_agrees_on_the_transform(tmp_path):
    cohort = []
    for n, spacing in enumerate(SPACINGS):
        placed = rigid((0, 0, 15 * (n == 1)), (100, -200, 50))
        fine = blocks(np.divide(spacing, 3), placed)
        labels = fine.with_data(np.kron(fine.data, np.ones((3, 3, 3), np.int16)))
        write_mesh(box_mesh([4, 9, 2], placed), tmp_path / f"{n}.vtk")
        image = labels.with_data(labels.data * 10.0)
        cohort.append(Subject(n, {"labels": labels, "image": image, "mesh": tmp_path / f"{n}.vtk"}))
    result = normalize(cohort, Settings(method="shape-standardizing"))
    out = brainnorm.save(
        result, tmp_path / "out", scaled=["transforms", "images", "labels", "meshes"]
    ).parent

    for subject, exactness in (("0", 1e-5), ("1", 0.01)):
        box, *_, mesh = (row for row in result.measurements if row["subject"] == subject)
        found = principal_axes(out / f"labels/{subject}.nii.gz").rows[0]
        assert found["volume_mm3"] == pytest.approx(box["scaled_volume_mm3"], rel=exactness)
        (surface,) = principal_axes(out / f"meshes/{subject}_mesh.vtk")
        assert surface["area_surface_mm2"] == pytest.approx(
            mesh["scaled_area_surface_mm2"], rel=1e-4
        )
        assert (
            sitk.ReadImage(out / f"images/{subject}.nii.gz").GetSize()
            == sitk.ReadImage(out / f"labels/{subject}.nii.gz").GetSize()
        )
        after, before = (
            (-row["center_x_mm"], -row["center_y_mm"], row["center_z_mm"])
            for row in (surface, mesh)
        )
        assert sitk.ReadTransform(out / f"transforms/{subject}.h5").TransformPoint(
            after
        ) == pytest.approx(before, abs=1e-3)


def test_help_imports_no_numerical_library():
    code = (
        "import sys, brainnorm.cli as c\n"
        "try: c.main(['--help'])\nfinally: print('numpy' in sys.modules)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert printed.stdout.endswith("False\n")


def test_every_public_name_exists():
    assert all(getattr(brainnorm, name) is not None for name in brainnorm.__all__)


def test_a_simulated_difference_between_groups_is_found_and_reported(tmp_path):
    report = brainnorm.save(normalize(simulated_cohort(), names=NAMES), tmp_path)
    found = {r["name"] for r in rows(tmp_path / "comparisons.csv") if float(r["adjusted_q"]) < 0.01}
    assert found == {"Left hippocampus", "Right hippocampus"}
    assert "Group comparisons" in report.read_text(encoding="utf-8")
