"""Whose visits the scans are, and when. Nothing here reads a scan."""

from pathlib import Path

import pytest

from brainnorm import Cohort, InputError, Subject, change
from brainnorm.change.people import people_in, read_visits, warn_of_times
from brainnorm.problems import collect_warnings


def table(folder, text):
    (folder / "visits.csv").write_text(text)
    with collect_warnings() as warnings:
        people = people_in(read_visits(folder / "visits.csv"))
        warn_of_times(people)
    return {person.id: person for person in people}, " ".join(warnings)


def two(folder, column, first, second):
    rows = f"subject,session,image,{column}\np,b,b.nii,{second}\np,a,a.nii,{first}\n"
    people, said = table(folder, rows)
    return people["p"], said


@pytest.mark.parametrize(
    ("column", "first", "second", "years"),
    [
        ("years", "0.5", "2", 1.5),
        ("years", "2019.25", "2021", 1.75),
        ("age", "70.5", "72.25", 1.75),
        ("Age (months)", "846", "864", 1.5),
        ("date", "2020-01-01", "2024-01-01", 4),
        ("date", "20200101", "20240101", 4),
        ("date", "43831", "45292", 4),
        ("date", "01.02.2020", "01.02.2024", 4),
        ("date", "13/01/2020", "12/01/2024", 4 - 1 / 365.25),
        ("date", "01/13/2020", "01/12/2024", 4 - 1 / 365.25),
        ("acq_time", "1920-01-01T06:00:00", "1924-01-01T18:00:00.5Z", 4 + 0.5 / 365.25),
    ],
)
def test_time_orders_the_visits_however_it_is_written(tmp_path, column, first, second, years):
    person, said = two(tmp_path, column, first, second)
    assert person.ids == ["p_ses-a", "p_ses-b"]
    assert person.years == pytest.approx((0, years))
    assert not said


@pytest.mark.parametrize(
    ("column", "first", "second", "words"),
    [
        ("date", "01/02/2020", "03/04/2021", "day or the month first"),
        ("date", "2020-02-30", "2021-01-01", "p_ses-a is '2020-02-30', which is not a date"),
        ("date", "2020", "2021", "not a date"),
        ("date", "2020-11", "2021-11", "not a date"),
        ("years", "baseline", "1", "p_ses-a.*not a plain number"),
    ],
)
def test_a_time_that_cannot_be_read_is_refused(tmp_path, column, first, second, words):
    with pytest.raises(InputError, match=words):
        two(tmp_path, column, first, second)


@pytest.mark.parametrize(
    ("column", "first", "second", "words"),
    [
        ("age", "70", "71", "whole years"),
        ("age", "70", "70", "no rate"),
        ("years", "0", "", "no rate"),
        ("years", "0", "0.1", "under three months"),
        ("years", "0", "24", "not in months"),
    ],
)
def test_a_doubtful_time_draws_a_warning(tmp_path, column, first, second, words):
    assert words in two(tmp_path, column, first, second)[1]


def test_dates_count_before_ages_and_ages_fill_in(tmp_path):
    people, _ = table(
        tmp_path,
        "subject,person,image,date,age\na,p,a.nii,2020-01-01,70\nb,p,b.nii,2024-01-01,73\n"
        "c,q,c.nii,,60.5\nd,q,d.nii,2020-01-01,62\n",
    )
    assert (people["p"].years, people["q"].years) == ((0, 4), (0, 1.5))


@pytest.mark.parametrize(
    ("listed", "order"),
    [
        ("10 2 1", "1 2 10"),
        ("post pre", "pre post"),
        ("m24 m6 bl", "bl m6 m24"),
        ("6m 1y", "6m 1y"),
    ],
)
def test_without_time_the_sessions_give_the_order(tmp_path, listed, order):
    rows = "".join(f"p,{session},{session}.nii\n" for session in listed.split())
    people, said = table(tmp_path, f"subject,session,image\n{rows}")
    assert people["p"].ids == [f"p_ses-{session}" for session in order.split()]
    assert people["p"].years is None
    assert ", then ".join(people["p"].ids) in said


def test_bids_sessions_are_timed_by_their_scans_or_sessions_tables(tmp_path):
    for person in ("sub-1", "sub-2"):
        for session, year in (("ses-a", 2024), ("ses-b", 2020)):
            name, folder = f"{person}_{session}", tmp_path / person / session
            (folder / "anat").mkdir(parents=True)
            (folder / f"anat/{name}_T1w.nii").touch()
            if person == "sub-1":
                row = f"anat/{name}_T1w.nii\t{year}-01-01T09:00:00"
                (folder / f"{name}_scans.tsv").write_text(f"filename\tacq_time\n{row}\n")
    (tmp_path / "sub-2/sub-2_sessions.tsv").write_text(
        "session_id\tacq_time\nses-a\t2016-01-01T09:00:00\nses-b\t2024-01-01T09:00:00\n"
    )
    with collect_warnings() as warnings:
        first, second = people_in(read_visits(tmp_path))
    assert (first.ids, first.years) == (["sub-1_ses-b", "sub-1_ses-a"], pytest.approx((0, 4)))
    assert (second.id, second.years) == ("sub-2", pytest.approx((0, 8)))
    assert not warnings


def scans(*names, **values):
    return Cohort(tuple(Subject(name, {"image": Path(f"{name}.nii"), **values}) for name in names))


def test_two_bare_scans_are_one_person_but_three_or_two_named_people_are_not():
    (person,) = people_in(scans("p7_later", "p7_earlier"))
    assert (person.id, person.ids) == ("p7", ["p7_later", "p7_earlier"])
    for cohort in (scans("a", "b", "c"), scans("sub-1", "sub-2")):
        with pytest.raises(InputError, match=r"No person .* has two visits"):
            change.measure(cohort)


def test_a_missing_covariate_is_refused_before_any_scan_is_read():
    with pytest.raises(InputError, match="no `weight`"):
        change.measure(scans("a", "b", person="p"), covariates="weight")
