import csv
import json

import numpy as np
import pytest

from brainnorm import read_image, read_points, read_transform, write_image
from brainnorm.cli import main
from brainnorm.simulation.heads import scaled_heads


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def run(folder, *options, table="cohort.csv"):
    return main(
        ["cranium", str(folder / table), "-o", str(folder / "out"), "--jobs", "1", *options]
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Four simulated heads with their volumes in mm³ and an empty file, measured once."""
    folder = tmp_path_factory.mktemp("heads")
    lines = ["subject,image,group,age,eTIV"]
    for subject in scaled_heads(4):
        write_image(subject.image(), folder / f"{subject.id}.nii")
        group, age, ml = (subject.values[key] for key in ("group", "age", "known_icv_ml"))
        lines.append(f"{subject.id},{subject.id}.nii,{group},{age},{1000 * ml}")
    (folder / "empty.nii").touch()
    (folder / "cohort.csv").write_text("\n".join([*lines, "<b>,empty.nii,control,50,1500000"]))
    assert run(folder, "--validate-against", "eTIV") == 3
    return folder


def test_the_folder_holds_the_known_sizes_and_their_validation(folder):
    out = folder / "out"
    table = rows(out / "cranium.csv")
    assert ",".join(table[0]).startswith(
        "subject,v_scaling,cranium_scaling,icv_ml,icv_t2_ml,brain_ml"
    )
    for row, known in zip(table, rows(folder / "cohort.csv")[:4], strict=True):
        name = row["subject"]
        mask = read_image(out / f"masks/{name}_icv.nii.gz")
        assert float(row["icv_ml"]) == pytest.approx(float(known["eTIV"]) / 1000, rel=0.015)
        assert float(row["icv_ml"]) == pytest.approx(mask.data.sum() * mask.voxel_volume_mm3 / 1000)
        assert float(row["cranium_scaling"]) == pytest.approx(mask.voxel_volume_mm3 / 8, rel=0.01)
        matrix = read_transform(out / f"transforms/{name}.h5").matrix
        assert np.linalg.det(matrix) == pytest.approx(float(row["cranium_scaling"]))
        assert len(read_points(out / f"skulls/{name}.csv").names) > 2000
    assert [row["status"] for row in rows(out / "subjects.csv")] == ["ok"] * 4 + ["failed"]
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    assert "mm³" in summary["warnings"][0]
    assert summary["results"]["validation"]["agreement"]["mean_absolute_error"] < 0.015
    report = (out / "report.html").read_text("utf-8")
    assert report.count("data:image/jpeg") == 4
    assert "&lt;b&gt;" in report


def test_the_table_joins_a_cohort_as_the_reference_of_agsn(folder, tmp_path):
    lines = [f"head-0{n},{folder}/out/masks/head-0{n}_brain.nii.gz" for n in range(1, 5)]
    (tmp_path / "labels.csv").write_text("\n".join(["subject,labels", *lines]))
    joined = ["--join", str(folder / "out/cranium.csv"), "--reference", "cranium_scaling"]
    assert main(["agsn", str(tmp_path / "labels.csv"), "-o", str(tmp_path / "out"), *joined]) == 0
    sizes = np.array([float(row["cranium_scaling"]) for row in rows(folder / "out/cranium.csv")])
    factors = [float(row["volume_factor"]) for row in rows(tmp_path / "out/factors.csv")]
    np.testing.assert_allclose(factors, sizes.mean() / sizes, rtol=1e-6)


def test_a_mask_edited_where_it_lies_is_used_and_survives(folder, tmp_path):
    (tmp_path / "cohort.csv").write_text(f"subject,image\na,{folder}/head-01.nii")
    assert run(tmp_path) == 0
    path = tmp_path / "out/masks/a_icv.nii.gz"
    mask = read_image(path)
    mask.data[:, :, :25] = 0
    write_image(mask, path)
    (tmp_path / "fixed.csv").write_text(f"subject,image,mask\na,{folder}/head-01.nii,{path}")
    assert run(tmp_path, table="fixed.csv") == 0
    (row,) = rows(tmp_path / "out/cranium.csv")
    assert float(row["icv_ml"]) == pytest.approx(mask.data.sum() * mask.voxel_volume_mm3 / 1000)
    np.testing.assert_array_equal(read_image(path).data, mask.data)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--validate-against", "icv"), "has no `icv`"),
        (("--validate-against", "group"), "not a plain number"),
        (("--group-by", "site"), "has no `site`"),
        (("--tightness", "nan"), "from 0 to 1"),
    ],
)
def test_bad_settings_are_refused_before_any_work(folder, capsys, options, said):
    assert run(folder, *options) == 2
    assert said in capsys.readouterr().err
