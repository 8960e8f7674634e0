import openpyxl
import pytest

from brainnorm import InputError, read_cohort
from brainnorm.batch.digests import fingerprint
from brainnorm.export.summary import cohort_inputs
from brainnorm.io.cohort import Request, covariates, read_people
from brainnorm.io.transforms.chains import TransformFile
from brainnorm.problems import collect_warnings

pytestmark = pytest.mark.filterwarnings("ignore::brainnorm.BrainNormWarning")


@pytest.fixture
def table(tmp_path):
    def write(text, name="cohort.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def column(cohort, name):
    return [subject.values.get(name) for subject in cohort]


@pytest.mark.parametrize(
    ("heading", "cell", "name", "value"),
    [
        ("Age (years)", "30", "age", 30),
        ("Age_in_Yrs", "30", "age", 30),
        ("AGE_AT_SCAN", "30.5", "age", 30.5),
        ("Age [months]", "36", "age", 3),
        ("AgeMonths", "24-48", "age", 3),
        ("Age at MRI (days)", "730.5", "age", 2),
        ("age_weeks", "52", "age", 364 / 365.25),
        ("interview_age", "120", "age", 10),
        ("age", "18 months", "age", 1.5),
        ("age", "006M", "age", 0.5),
        ("Age (months)", "034Y", "age", 34),
        ("Age at onset", "12", "age", None),
        ("Gestational age (weeks)", "40", "age", None),
        ("age_group", "2", "age", None),
        ("Gender", "female", "sex", "F"),
        ("M/F", "m", "sex", "M"),
        ("SEX_ID", "2", "sex", "2"),
        ("Sex (1=female 2=male)", "2", "sex", "M"),
        ("Gender [F=0 M=1]", "0", "sex", "F"),
        ("ICV (ml)", "1500", "icv_ml", 1500),
        ("eTIV [mm³]", "1500000", "icv_ml", 1500),
        ("Total intracranial volume (cm^3)", "1500", "icv_ml", 1500),
        ("TIV (L)", "1.5", "icv_ml", 1500),
        ("Field Strength (T)", "1.5", "field_strength", 1.5),
        ("T1", "950", "image", None),
        ("flair", "yes", "flair", "yes"),
        ("Diagnosis", "AD", "group", None),
    ],
)
def test_a_heading_is_known_in_its_usual_spellings_and_units(table, heading, cell, name, value):
    assert column(read_cohort(table(f"Subj,{heading}\na,{cell}")), name) == [pytest.approx(value)]


def test_the_heading_as_written_is_still_a_column_and_is_listed_once(table, tmp_path):
    cohort = read_cohort(table("PTID,Gender,T1w path,FLAIR,Lesion,MMSE\na,f,t.nii,f.nii,l.nii,29"))
    assert column(cohort, "gender") == ["f"] and covariates(cohort) == ["mmse", "sex"]
    files = [column(cohort, name)[0] for name in ("image", "flair", "lesion_mask")]
    assert files == [tmp_path / name for name in ("t.nii", "f.nii", "l.nii")]


def test_our_own_heading_wins_and_two_others_are_not_chosen_between(table):
    assert column(read_cohort(table("id,Gender,sex\na,F,M")), "sex") == ["M"]
    with collect_warnings() as notes:
        cohort = read_cohort(table("id,Age (years),Age (months)\na,5,3"))
    assert "age" not in cohort.columns and "--column age=HEADING" in notes[0]


def test_months_that_do_not_say_so_are_not_half_taken_for_years(table):
    path = table("id,age\na,96\nb,140\nc,150")
    with collect_warnings() as notes:
        assert "age" not in read_cohort(path).columns
    assert "lines 3, 4" in notes[0] and "age_months=age" in notes[0]
    assert column(read_cohort(path, columns={"age_months": "age"}), "age") == [8, 140 / 12, 12.5]


def test_any_heading_can_be_named_in_any_of_the_tables(table):
    first = table("Our study\nCode,ID,Alter (months),age\nx,1,24,99\ny,2,36,99")
    second = table("Code;Diagnose;Schädel (mm3)\ny;AD;1400000\nx;CN;1500000", "more.csv")
    names = {"subject": "code", "age": "Alter (months)", "group": "Diagnose"}
    cohort = read_cohort(first, join=second, columns=names | {"icv_ml": "Schädel (mm3)"})
    assert cohort.ids == ["x", "y"] and column(cohort, "age") == [2, 3]
    assert column(cohort, "group") == ["CN", "AD"] and column(cohort, "icv_ml") == [1500, 1400]
    with pytest.raises(InputError, match=r"No table has the heading 'Diagnose'.*Code, ID"):
        read_cohort(first, columns=names)


def test_a_cell_may_hold_a_chain_of_transforms(table, tmp_path):
    cohort = read_cohort(table('id,transform_ants\na,"w.nii.gz | [a.mat,1]"\nb,b.h5'))
    chain = (TransformFile(tmp_path / "w.nii.gz"), TransformFile(tmp_path / "a.mat", True))
    assert column(cohort, "transform_ants") == [chain, tmp_path / "b.h5"]
    recorded = cohort_inputs(cohort)["files"]["a"]["transform_ants"]
    assert recorded == f"{tmp_path / 'w.nii.gz'}|[{tmp_path / 'a.mat'},1]"
    first = cohort.subjects[0]
    (tmp_path / "w.nii.gz").touch()
    with pytest.raises(InputError, match=r"a\.mat does not exist.*line 2"):
        first.require("transform_ants")
    (tmp_path / "a.mat").touch()
    before = fingerprint(first)
    (tmp_path / "a.mat").write_text("changed")
    assert first.require("transform_ants") == chain and fingerprint(first) != before


def test_a_row_of_the_group_patient_is_not_taken_for_the_header(table):
    assert column(read_people(table("Age (years),group\n30,control\n40,patient")), "age") == [
        30,
        40,
    ]
    assert read_cohort(table("Our study\nPatient,age\na,30\nb,40")).ids == ["a", "b"]


def test_row_names_of_r_and_pandas_are_ids_but_row_numbers_are_not(table):
    assert read_cohort(table('"","age"\n"a1",30\n"b2",40')).ids == ["a1", "b2"]
    assert read_cohort(table(",id,age\nx,a,30\ny,b,40")).ids == ["a", "b"]
    with pytest.raises(InputError, match="no `subject` column"):
        read_cohort(table(",Code,age\n1,7,30\n2,9,40"))


def test_long_numeric_codes_stay_apart(table):
    cohort = read_cohort(table("id,site\na,1000001\nb,1000002"))
    assert [subject.text("site") for subject in cohort] == ["1000001", "1000002"]


def test_messages_give_the_row_in_the_table_that_it_is_in(table, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Title"], [], ["id", "icv"], ["b", 5], ["a", "large"]):
        book.active.append(row)
    book.save(tmp_path / "more.xlsx")
    with collect_warnings() as notes:
        path = table("id,image,age\n\na,,30\nb,gone.nii,old")
        first, second = read_cohort(path, join=tmp_path / "more.xlsx")
    assert "b (old). See" in notes[0] and notes[0].endswith("cohort.csv, line 4.")
    for fails, row in (
        (first.image, r"cohort\.csv, line 3"),
        (second.image, r"gone\.nii does not exist.*cohort\.csv, line 4"),
        (lambda: first.number("icv"), r"more\.xlsx, row 5"),
        (lambda: read_cohort(table("id,age\na,1\nb,2\nA,3")), "in lines 2, 4"),
    ):
        with pytest.raises(InputError, match=row):
            fails()


def test_a_row_that_only_moves_keeps_its_checkpoints(table):
    before = read_cohort(table("id,age\na,1")).subjects[0]
    assert fingerprint(read_cohort(table("id,age\nz,2\na,1")).subjects[1]) == fingerprint(before)


def test_people_need_no_ids_and_take_the_same_options(table):
    path = table("Our study\nAlter (months),Gender\n24,f\n36,m\n48,m")
    people = read_people(Request(path, columns={"age": "Alter (months)"}, exclude="line 4"))
    assert people.ids == ["line 3", "line 5"] and column(people, "age") == [2, 4]
    assert column(read_people(table("Age (years)\n30")), "age") == [30]


def test_points_are_a_file_unless_they_are_a_score(table, tmp_path):
    assert column(read_cohort(table("id,points\na,peaks.csv")), "points") == [
        tmp_path / "peaks.csv"
    ]
    assert column(read_cohort(table("id,points\na,29")), "points") == [29]
