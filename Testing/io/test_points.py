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


@pytest.mark.filterwarnings("error::brainnorm.BrainNormWarning")
@pytest.mark.parametrize(
    ("header", "statistic"), [("Cluster Index\tZ\tx\ty\tz", "Z"), ("Cluster\tz\tX\tY\tZ", "z")]
)
def test_a_peak_table_keeps_its_z_statistic_apart_from_its_z_coordinate(
    header, statistic, tmp_path
):
    (tmp_path / "peaks.tsv").write_text(f"{header}\n1\t5.2\t-42\t18\t22\n2\t4.4\t38\t-60\t44\n")
    write_points(read_points(tmp_path / "peaks.tsv"), tmp_path / "again.csv")
    for name in ("peaks.tsv", "again.csv"):
        peaks = read_points(tmp_path / name)
        assert peaks.positions_mm.tolist() == [[-42, 18, 22], [38, -60, 44]]
        assert ("5.2", "4.4") in peaks.columns.values()
    assert read_points(tmp_path / "peaks.tsv").columns[statistic] == ("5.2", "4.4")


@pytest.mark.parametrize(
    ("text", "position", "space", "warning"),
    [
        ("x,y,z,unit\n1,2,3,cm", [10, 20, 30], "", ""),
        ("x (m),y (m),z (m)\n1,2,3", [1000, 2000, 3000], "", ""),
        ("x,y,z,units\n1,2,3,uV", [1, 2, 3], "", ""),
        ("MNI X,MNI Y,MNI Z\n1,2,3", [1, 2, 3], "MNI152", ""),
        ("x,y,z,coordinate_system\n1,2,3,MNI305", [1, 2, 3], "MNI305", ""),
        ("x,y,z,coordinate_system\n1,2,3,tkrRAS", [1, 2, 3], "tkrRAS", "off their scan"),
        ("x,y,z,space\n1,2,3,CTF", [1, 2, 3], "CTF", "head's coordinates"),
        ("Cluster Index,Z,x,y,z\n1,5,45,60,30", [45, 60, 30], "", "voxel indices"),
        ("label,l,p,s,defined\na,0,0,0,0\nb,1,2,3,1", [np.nan] * 3, "", "no coordinates"),
    ],
)
def test_what_a_table_says_of_its_coordinates_is_obeyed(text, position, space, warning, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with collect_warnings() as said:
        points = read_points(tmp_path / "a.csv")
    np.testing.assert_array_equal(points.positions_mm[0], position)
    assert points.space == space and "unit" not in points.columns
    assert warning in said[0] if warning else not said


def test_a_z_statistic_does_not_stand_in_for_a_lost_coordinate(tmp_path):
    (tmp_path / "a.csv").write_text("Cluster Index,Z,x,y\n1,5.2,-42,18")
    with pytest.raises(InputError, match="no columns x, y and z"):
        read_points(tmp_path / "a.csv")


@pytest.mark.parametrize("column", ["space", "unit"])
def test_voxel_indices_are_refused(column, tmp_path):
    (tmp_path / "a.csv").write_text(f"x,y,z,{column}\n1,2,3,voxel")
    with pytest.raises(InputError, match="Convert them to millimetres"):
        read_points(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("description", "space", "warning"),
    [
        ("FreeSurfer surface RAS (tkrRAS)", "tkrRAS", "off their scan by c_ras"),
        ("Converted from surface RAS to scanner RAS", "Other", "mentions surface RAS"),
    ],
)
def test_a_sidecar_may_declare_surface_ras_in_words(description, space, warning, tmp_path):
    fields = {"System": "Other", "Units": "mm", "SystemDescription": description}
    sidecar = {f"iEEGCoordinate{key}": value for key, value in fields.items()}
    (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(sidecar))
    (path := tmp_path / "sub-1_electrodes.tsv").write_text("name\tx\ty\tz\nA\t1\t2\t3\n")
    with pytest.warns(BrainNormWarning, match=warning):
        assert read_points(path).space == space


def test_talairach_points_are_not_silently_taken_for_mni_s():
    with pytest.warns(BrainNormWarning, match="Convert them first"):
        Points(("a",), [[1, 2, 3]], space="Talairach").in_space("MNI152")
