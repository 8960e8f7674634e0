"""Tables and sizes that every command must refuse at once, with exit code 2 and no output."""

import gzip
import struct
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import brainnorm
from brainnorm.cli import main
from brainnorm.io import files, limits
from brainnorm.space.grids import empty_grid
from helpers.known_transforms import AFFINE
from inputs.commands import run

pytestmark = pytest.mark.slow

COHORT_COMMANDS = (
    *("agsn", "template", "cranium", "segment"),
    *("lifespan fit", "lifespan generate", "csm normalize"),
)
SITES = "subject,site,method,x,y,z\n"


def refusal(tmp_path, *words):
    done = run(*words, "-o", tmp_path / "out")
    assert done.code == 2 and not (tmp_path / "out").exists()
    return done.said


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def beyond(limit):
    return f"{limit.things}, and the limit is {limit.most:,}"


@pytest.mark.parametrize(("ids", "cause"), [("aa", "repeats the subject a"), ("aA", "letter case")])
@pytest.mark.parametrize("command", COHORT_COMMANDS)
def test_a_repeated_id_is_refused(tmp_path, command, ids, cause):
    table = written(tmp_path / "a.csv", "subject,age\n{},30\n{},40".format(*ids))
    assert cause in refusal(tmp_path, command, table)


@pytest.mark.parametrize(("ids", "cause"), [("aa", "twice"), ("aA", "letter case")])
def test_a_repeated_id_is_refused_among_sites(tmp_path, ids, cause):
    table = written(tmp_path / "a.csv", SITES + "{},1,m,1,2,3\n{},1,m,4,5,6".format(*ids))
    assert cause in refusal(tmp_path, "csm score", table)


@pytest.mark.parametrize("command", COHORT_COMMANDS)
def test_too_many_subjects_are_refused(tmp_path, command):
    ids = "\n".join(map(str, range(limits.SUBJECTS.most + 1)))
    table = written(tmp_path / "a.csv", f"subject\n{ids}")
    assert beyond(limits.SUBJECTS) in refusal(tmp_path, command, table)


@pytest.mark.parametrize("command", [*COHORT_COMMANDS, "csm score"])
def test_too_large_a_table_is_refused(tmp_path, command):
    def table(columns, rows):
        header = ",".join(["subject", *(f"c{n}" for n in range(columns))])
        return written(tmp_path / "a.csv", header + "\na,1" * rows)

    assert beyond(limits.COLUMNS) in refusal(tmp_path, command, table(limits.COLUMNS.most, 1))
    assert beyond(limits.CELLS) in refusal(tmp_path, command, table(10_000, 10_000))


@pytest.mark.parametrize(
    ("subjects", "sites", "limit"),
    [
        (limits.PATIENTS.most + 1, 1, limits.PATIENTS),
        (1, limits.SITES_OF_SUBJECT.most + 1, limits.SITES_OF_SUBJECT),
        (101, limits.SITES_OF_STUDY.most // 100, limits.SITES_OF_STUDY),
    ],
)
def test_too_many_sites_or_patients_are_refused_for_scoring(tmp_path, subjects, sites, limit):
    lines = (f"{subject},{site},m,1,2,3\n" for subject in range(subjects) for site in range(sites))
    table = written(tmp_path / "a.csv", SITES + "".join(lines))
    assert beyond(limit) in refusal(tmp_path, "csm score", table)


def test_too_many_sites_or_patients_are_refused_for_normalizing(tmp_path):
    written(tmp_path / "sites.csv", "x,y,z\n" + "1,2,3\n" * (limits.SITES_OF_SUBJECT.most + 1))
    for count, limit in ((1, limits.SITES_OF_SUBJECT), (limits.PATIENTS.most + 1, limits.PATIENTS)):
        lines = (f"{n},sites.csv,t1.nii\n" for n in range(count))
        table = written(tmp_path / "a.csv", "subject,sites,image\n" + "".join(lines))
        assert beyond(limit) in refusal(tmp_path, "csm normalize", table)


MESHES = {
    "lh.pial": b"\xff\xff\xfea\n\n" + struct.pack(">II", 2**31, 4),
    "lh.pial.vtk": "# vtk DataFile Version 3.0\na\nASCII\nDATASET POLYDATA\nPOINTS 2000000000 int",
    "lh.pial.vtp": '<VTKFile type="PolyData"><PolyData><Piece NumberOfPoints="2000000000">',
    "lh.pial.ply": "ply\nformat ascii 1.0\nelement vertex 2000000000\nend_header\n",
    "lh.pial.gii": '<GIFTI><DataArray Intent="NIFTI_INTENT_POINTSET" Dim0="2000000000">',
}


@pytest.mark.parametrize("name", MESHES)
def test_a_surface_that_claims_too_many_vertices_is_refused(tmp_path, name):
    path = written(tmp_path / name, MESHES[name])
    brainnorm.write_transform(AFFINE, tmp_path / "a.tfm")
    for said in (
        run("axes", path).said,
        refusal(tmp_path, "agsn", written(tmp_path / "a.csv", f"subject,mesh\na,{name}")),
        refusal(tmp_path, "apply", tmp_path / "a.tfm", path),
        refusal(tmp_path, "register-surface", path, path),
    ):
        assert beyond(limits.VERTICES) in said


def test_a_transform_that_claims_too_much_is_refused(tmp_path):
    points = written(tmp_path / "a.csv", "x,y,z\n1,2,3")
    huge = empty_grid((2000, 2000, 2000), np.eye(4))
    brainnorm.write_transform(AFFINE, tmp_path / "a.h5", huge, huge)
    assert beyond(limits.VOXELS) in refusal(tmp_path, "apply", tmp_path / "a.h5", points)
    numbers = "1 2 3 " * (limits.LANDMARKS.most + 1)
    text = f"Transform: ThinPlateSplineKernelTransform_double_3_3\nParameters: {numbers}"
    spline = written(tmp_path / "a.tfm", text)
    assert beyond(limits.LANDMARKS) in refusal(tmp_path, "apply", spline, points)


@pytest.mark.parametrize("name", ["a.fcsv", "a.mrk.json", "a.csv"])
def test_too_many_points_are_refused(tmp_path, monkeypatch, name):
    brainnorm.write_points(brainnorm.Points(tuple("abc"), np.eye(3)), tmp_path / name)
    for reader in ("points.markups", "points.tables"):
        monkeypatch.setattr(f"brainnorm.io.{reader}.POINTS", replace(limits.POINTS, most=2))
    said = refusal(tmp_path, "register", tmp_path / name, tmp_path / name)
    assert "has 3 points, and the limit is 2" in said


def test_a_file_is_refused_if_it_is_too_large_or_would_be_when_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "FILE_BYTES", replace(limits.FILE_BYTES, most=1000))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", "a" * 2000)
    for words in (
        ("agsn", written(tmp_path / "a.csv", "a" * 2000)),
        ("agsn", written(tmp_path / "b.csv", gzip.compress(b"a" * 2000))),
        ("agsn", tmp_path / "a.xlsx"),
        ("lifespan generate --age 40 --model", tmp_path / "a.xlsx"),
    ):
        assert "bytes, and the limit is 1,000" in refusal(tmp_path, *words)


def test_the_help_states_every_limit(capsys):
    with pytest.raises(SystemExit):
        main(["cohort", "--help"])
    said = " ".join(capsys.readouterr().out.split())
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f": {limit.most:,} {limit.things}" in said
