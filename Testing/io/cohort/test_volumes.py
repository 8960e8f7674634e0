import re

import numpy as np
import pytest

from brainnorm import InputError, agsn, read_cohort
from brainnorm.io.cohort import read_measured_cohort
from brainnorm.problems import collect_warnings
from manual.inputs.inputs import tables

pytestmark = pytest.mark.filterwarnings("ignore::brainnorm.BrainNormWarning")
ICV_ML = np.array([1200.0, 1500, 1800])


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return tmp_path / "a.csv"

    return write


def volumes(source):
    cohort = read_measured_cohort(source)
    return [{row.name: row.volume_mm3 for row in s.values["measurements"]} for s in cohort]


def assert_scaled_by(result, sizes):
    """Each subject's volumes are multiplied in inverse proportion to its reference's size."""
    scaled = np.array(result.factors["sx"]) ** 3 * sizes
    np.testing.assert_allclose(scaled, scaled[0])


@pytest.mark.parametrize(("heading", "unit"), [("ICV (ml)", 1), ("eTIV", 1000), ("TIV", 0.001)])
def test_a_wide_table_is_measurements_with_its_intracranial_volume_as_reference(
    table, heading, unit
):
    rows = [f"s{n},F,{30 + n},{icv * unit},29,{3800 + n},7900" for n, icv in enumerate(ICV_ML)]
    header = f"Subject,Gender,Age (years),{heading},MMSE,Left Hippocampus,Left Thalamus"
    path = table("\n".join([header, *rows]))
    assert volumes(path)[1] == {"Left Hippocampus": 3801, "Left Thalamus": 7900}
    result = agsn.normalize(path)
    assert_scaled_by(result, ICV_ML)
    assert "taken for covariates: MMSE." in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        (
            "Hippocampus (ml),Area X [mm³],put_l_cm3",
            "3.8,50,5",
            {"Hippocampus": 3800, "Area X": 50, "put_l": 5000},
        ),
        ("Hippocampus,Cerebellum", "3.8,140", {"Hippocampus": 3800, "Cerebellum": 140_000}),
        (
            "Total brain,GM,Accumbens",
            "1200,650,500",
            {"Total brain": 1.2e6, "GM": 6.5e5, "Accumbens": 500},
        ),
        ("gm_ml,wm_ml,icv_t2_ml,cranium_scaling", "650,450,1500,1.1", {"gm": 6.5e5, "wm": 4.5e5}),
        (
            "LeftCaudate,Insula thickness,Brain age,Hippocampus/ICV,Tau (pg/ml)",
            "3500,2.5,60,0.2,9",
            {"LeftCaudate": 3500},
        ),
    ],
)
def test_only_volumes_are_structures_and_each_has_its_unit(table, header, cells, expected):
    assert volumes(table(f"id,{header}\na,{cells}")) == [pytest.approx(expected)]


@pytest.mark.parametrize(
    "header",
    [
        "LLatVent,Lthal,Rcaud,Lput,Rpal,Lhippo,Ramyg,Laccumb",
        "Left-Accumbens-area,CC_Mid_Anterior,CC_Posterior,Right-vessel,WM-hypointensities",
        "left ventral DC,brain-stem,ctx-lh-parsopercularis,Left SCA subcallosal area",
    ],
)
def test_the_names_that_enigma_freesurfer_and_synthseg_write_are_structures(table, header):
    names = header.split(",")
    path = table(f"SubjID,{header},ICV\na,{'900,' * len(names)}1.5e6")
    assert volumes(path) == [dict.fromkeys(names, 900)]


def test_a_wide_table_of_unknown_names_is_told_how_to_mark_its_volumes(table):
    with pytest.raises(InputError, match=r"R1, R2 do, end each heading with its unit"):
        volumes(table("id,age,R1,R2\na,30,900,800"))


def test_a_column_may_tell_left_from_right(table):
    rows = "a,Left,Caudate,3500\na,Right,Caudate,3600\na,,Pons,9000"
    assert volumes(table(f"id,Hemisphere,Structure,volume_mm3\n{rows}")) == [
        {"Left Caudate": 3500, "Right Caudate": 3600, "Pons": 9000}
    ]


def test_a_column_of_a_wide_table_can_be_named_as_a_volume(table):
    cohort = read_cohort(table("id,HC,Thalamus\na,3.8,7900"), columns={"hippocampus_ml": "HC"})
    assert volumes(cohort) == [{"hippocampus": 3800, "Thalamus": 7900}]


def test_label_maps_beside_volumes_are_what_is_measured(table):
    cohort = read_measured_cohort(table("id,labels,Hippocampus,name,volume_ml\na,a.nii,3800,Al,9"))
    assert "measurements" not in cohort.columns


@pytest.mark.parametrize("cell", ["-1", "1e+308", "failed"])
def test_a_wide_tables_bad_cell_is_refused_by_its_line(table, cell):
    with pytest.raises(InputError, match=re.escape(f"of b is '{cell}' (a.csv, line 3)")):
        volumes(table(f"id,Thalamus\na,7000\nb,{cell}\nc,7100"))
    with pytest.raises(InputError, match="line 3"):
        volumes(table(f"id,name,volume_ml\na,Pons,7\nb,Pons,{cell}"))


def test_a_column_with_a_unit_in_every_cell_is_not_passed_over(table):
    with pytest.raises(InputError, match=r"Pons of a is '9 ml'.*no unit"):
        volumes(table("id,Thalamus,Pons\na,7000,9 ml\nb,7100,8 ml"))


def test_a_stray_full_stop_or_wide_letters_make_no_new_group_or_structure(table):
    path = table("id,group,name,volume_mm3\na,AD,Pons,5\nb,AD.,Pons.,6\nc,\uff21D,\uff30ons,7")
    assert volumes(path) == [{"Pons": size} for size in (5, 6, 7)]
    assert {subject.values["group"] for subject in read_cohort(path)} == {"AD"}


def long_table(sizes_mm3, icv=True):
    rows = [
        f"s{n},{name.upper() if n == 0 else name},{size},{icv_ml if icv else ''}"
        for n, icv_ml in enumerate(ICV_ML)
        for name, size in sizes_mm3.items()
    ]
    return "\n".join(["subject,name,volume_mm3,icv_ml", *rows])


def test_a_few_small_structures_are_not_taken_for_the_brain(table):
    result = agsn.normalize(table(long_table({"Hippocampus": 4000, "Thalamus": 8000})))
    assert result.structures["name"] == ["Hippocampus", "Thalamus"]
    assert result.structures["n"] == [3, 3]
    assert_scaled_by(result, ICV_ML)
    notes = " ".join(result.warnings)
    assert "only 12 ml" in notes and "lines 2, 3: a structure is spelt in two ways" in notes

    result = agsn.normalize(table(long_table({"Hippocampus": 4000, "Thalamus": 8000}, icv=False)))
    assert "12 ml is no whole brain" in " ".join(result.warnings)


def test_structures_that_make_up_the_brain_stay_the_reference(table):
    result = agsn.normalize(table(long_table({"Left": 600_000, "Right": 600_000})))
    assert result.factors["sx"] == pytest.approx([1, 1, 1])


def test_a_row_for_the_whole_is_not_added_to_its_parts(table):
    rows = [f"s{n},ICV,{icv}\ns{n},Cortex,500" for n, icv in enumerate(ICV_ML)]
    path = table("\n".join(["Subject,Region,Volume (cm³)", *rows]))
    assert volumes(path)[0] == {"ICV": 1.2e6, "Cortex": 5e5}
    assert_scaled_by(agsn.normalize(path), ICV_ML)


def test_a_long_table_may_have_visits_and_no_unit(table):
    path = table("id,visit,ROI,Volume,Age\na,1,Caudate,3.5,30\na,2,Caudate,3.4,35")
    with collect_warnings() as notes:
        assert volumes(path) == [{"Caudate": 3500}, {"Caudate": 3400}]
    assert "it is ml" in notes[0] and "People repeat" in notes[1]


def test_freesurfers_export_may_have_covariates_and_longitudinal_runs(table):
    header = "Measure:volume,Gender,Age (years),Site,CSF,eTIV"
    rows = [
        f"{name},f,30,Bern,{n + 900},1.5e6" for n, name in enumerate(("A1/", "A/", "A1.long.A/"))
    ]
    path = table("\n".join([header, *rows]))
    assert volumes(path) == [{"CSF": 902, "EstimatedTotalIntraCranialVol": 1.5e6}]
    (subject,) = read_cohort(path)
    assert (subject.id, subject.values["sex"], subject.values["age"]) == ("A1.long.A", "F", 30)


def test_freesurfers_other_exports_are_read_or_refused(table):
    assert volumes(table("lh.aparc.volume,lh_cuneus_volume\na,3000")) == [
        {"lh_cuneus_volume": 3000}
    ]
    with pytest.raises(InputError, match="not volumes"):
        volumes(table("lh.aparc.thickness,lh_cuneus_thickness\na,2"))
    with pytest.raises(InputError, match="--transpose"):
        volumes(table("Measure:volume,s1,s2\nLeft-Putamen,5000,5100\nBrainSegVol,1e6,1.1e6"))


def test_the_manuals_wide_and_long_tables_are_read_alike(table):
    for text in tables()[1:3]:
        with collect_warnings() as notes:
            assert volumes(table(text))[1] == {"Left Hippocampus": 3619, "Left Thalamus": 7792}
        assert not notes


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Voxel count,Volume mm3,Volume cm3", "9,{},0.1"),
        ("Volume [cm3] (1),Volume [mm3] (1),Volume [mm3] (2)", "0.1,{},5"),
        ("Volume mm3 (CS),Volume mm3 (LM),Mean", "5,{},70"),
        ("LabelmapSegmentStatisticsPlugin.volume_mm3", "{}"),
    ],
)
def test_slicers_segment_statistics_are_measurements(tmp_path, headings, cells):
    sizes = {"a": {"Pons": 15000.5, "Left caudate": 3500}, "b": {"Pons": 16000}}
    lines = [f"Subject,Segment,{headings}"]
    for subject, own in sizes.items():
        body = [f"{name},{cells.format(size)}" for name, size in own.items()]
        (tmp_path / f"{subject}.csv").write_text("\n".join([f"Segment,{headings}", *body]))
        lines += [f"{subject},{line}" for line in body]
    (tmp_path / "all.csv").write_text("\n".join(lines))
    for source in ("all.csv", "?.csv"):
        with collect_warnings() as notes:
            cohort = read_measured_cohort(tmp_path / source)
        found = {s.id: {m.name: m.volume_mm3 for m in s.values["measurements"]} for s in cohort}
        assert found == sizes and bool(notes) == ("(" in headings)


@pytest.mark.parametrize(
    "notes",
    [
        [["About this study"], ["Scanned in 2020, at 3 T"]],
        [["Column", "Meaning"], ["subject", "The id"], ["age", "Years"]],
        [["subject", "the code of each person"], ["age", "in years at the scan"]],
    ],
)
def test_the_sheet_with_the_table_is_found_behind_one_of_notes(tmp_path, notes):
    import openpyxl

    book = openpyxl.Workbook()
    for sheet, rows in [
        (book.active, notes),
        (book.create_sheet("Data"), [["ID", "age"], ["a", 30]]),
    ]:
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    with collect_warnings() as said:
        assert read_measured_cohort(path).subjects[0].values == {"age": 30}
    assert "Only 'Data' is read, and not 'Sheet'" in said[0]
    book["Data"]["A1"] = "Code"
    book.save(path)
    if notes[0][0] != "subject":
        with pytest.raises(InputError, match="any of its sheets 'Data', 'Sheet'"):
            read_measured_cohort(path)
