import json

import numpy as np
import pytest

from brainnorm.io.points import read_points, write_points
from brainnorm.problems import BrainNormWarning, InputError, collect_warnings
from brainnorm.space.grids import empty_grid
from brainnorm.space.points import Points, check_placement


@pytest.mark.parametrize(
    ("system", "sign"), [("0", 1), ("RAS", 1), ("1", -1), ("LPS", -1), ("", 1)]
)
def test_an_fcsv_gives_the_same_point_in_every_system(system, sign, tmp_path):
    header = f"# CoordinateSystem = {system},,,\n" if system else ""
    (tmp_path / "a.fcsv").write_text(f'{header}1,{sign},{2 * sign},3,0,0,0,1,1,1,0,"a,b",,\n')
    points = read_points(tmp_path / "a.fcsv")
    assert points.names == ("a,b",) and points.positions_mm.tolist() == [[1, 2, 3]]


def test_real_markups_of_every_age_are_read(data):
    folder = data / "slicer-files/markups"
    old, new = (
        read_points(folder / f"tpl-MNI152NLin2009cAsym_afids.{e}") for e in ("fcsv", "json")
    )
    np.testing.assert_allclose(old.positions_mm, new.positions_mm)
    np.testing.assert_allclose(new.find("ac"), [-0.231, 2.93275, -4.899])
    assert read_points(folder / "midsag.fcsv").find("midsag2").tolist() == [12.5, -93.5, 7.5]
    with pytest.warns(BrainNormWarning, match="RAS but marked LPS"):
        read_points(folder / "MNI152NLin2009bAsym_desc-raterstandard_afids.fcsv")


def test_electrodes_in_metres_are_converted_by_their_sidecar(data):
    points = read_points(data / "sites/metres/sub-1_space-ACPC_electrodes.tsv")
    np.testing.assert_allclose(points.find("LENT1"), [-20.4717, 15.7211, -41.5124], atol=1e-3)


def test_rows_without_coordinates_are_kept_and_counted(data):
    with collect_warnings() as warnings:
        lists = [
            read_points(path) for path in (data / "sites/ecog-ccep").glob("sub*electrodes.tsv")
        ]
    assert sum(len(points.names) for points in lists) == 2439
    assert sum((~points.placed).sum() for points in lists) == 745
    assert {points.space for points in lists} == {"fsaverage"}
    assert any("have no coordinates" in warning for warning in warnings)


@pytest.mark.filterwarnings("ignore::brainnorm.problems.BrainNormWarning")
@pytest.mark.parametrize("name", ["a.fcsv", "a.mrk.json", "a.csv", "a.tsv", "sub-1_electrodes.tsv"])
def test_written_points_declare_their_system_and_come_back(name, tmp_path):
    positions = [[1.25, -2, 3], [np.nan] * 3, [7, 8, 9]]
    points = Points(("007", "é, b", "=1+1"), positions, {"description": ("x", "y", "z")})
    write_points(points, tmp_path / name)
    back = read_points(tmp_path / name)
    assert back.names[:2] == points.names[:2] and back.columns == points.columns
    np.testing.assert_array_equal(back.positions_mm, positions)
    assert any("RAS" in file.read_text(encoding="utf-8") for file in tmp_path.iterdir())


def test_a_sidecar_in_centimetres_is_obeyed_and_never_contradicted(tmp_path):
    (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps({"iEEGCoordinateUnits": "cm"}))
    (path := tmp_path / "sub-1_electrodes.tsv").write_text("name\tx\ty\tz\nA\t1\t2\t3\n")
    assert read_points(path).positions_mm.tolist() == [[10, 20, 30]]
    with pytest.raises(InputError, match="in cm"):
        write_points(read_points(path), path)


def test_mni305_and_mni152_are_refused_together_or_converted(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z,space\n1,2,3,MNI305\n4,5,6,MNI152\n")
    with pytest.raises(InputError, match="mixes"):
        read_points(tmp_path / "a.csv")
    with pytest.warns(BrainNormWarning, match="converted"):
        moved = Points(("a",), [[10, -20, 35]], space="fsaverage").in_space("MNI152NLin6Asym")
    # The worked example of FreeSurfer's CoordinateSystems page.
    np.testing.assert_allclose(moved.positions_mm, [[10.695, -18.409, 36.137]], atol=0.01)


@pytest.mark.parametrize(("factor", "cause"), [([-1, -1, 1], "marked LPS"), (1000, "micrometres")])
def test_points_far_from_their_scan_get_the_likely_cause(factor, cause):
    points = Points(("a", "b"), np.array([[50, 60, 70], [80, 20, 30]]) * factor)
    with pytest.warns(BrainNormWarning, match=cause):
        check_placement(points, empty_grid((99, 99, 99), np.eye(4)), "a.csv")


@pytest.mark.parametrize(
    ("name", "text"), [("a.json", "[]"), ("a.fcsv", ""), ("a.fcsv", "1,x"), ("a.csv", "a,b\n1,2")]
)
def test_what_is_no_point_list_is_refused(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        read_points(tmp_path / name)
