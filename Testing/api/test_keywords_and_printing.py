"""Options as plain keywords, and results that print in a few lines."""

import base64
import io
import re

import numpy as np
import PIL.Image
import pytest

import brainnorm
from brainnorm import Image, InputError, Subject, agsn, pipeline
from brainnorm.batch.keywords import changed


def boxes(count=6):
    for n in range(count):
        box = np.zeros((20, 20, 20), np.uint8)
        box[3 : 9 + n, 3:14, 3:17] = 5
        yield Subject(f"<{n}>", {"labels": Image(box, np.eye(4)), "arm": "ab"[n % 2]})


def test_keywords_reach_the_settings_the_cohort_and_the_runner(tmp_path):
    ages = brainnorm.Table(
        ("subject", "Alter"), [{"subject": f"<{n}>", "Alter": 20 + n * n} for n in range(6)]
    )
    result = agsn.normalize(
        list(boxes()),
        agsn.Settings(isotropic=True),
        group_by="arm",
        covariates=["age"],
        join=ages,
        columns={"age": "Alter"},
        exclude=["<0>"],
        checkpoints=tmp_path,
    )
    assert result.settings == agsn.Settings(isotropic=True, group_by="arm", covariates=("age",))
    assert [s.values["age"] for s in result.cohort] == [21, 24, 29, 36, 45]
    assert any(tmp_path.iterdir())


def test_a_keyword_of_run_goes_to_the_studies_that_have_it():
    keywords = {"covariates": "age, sex", "group_by": "arm", "voxel_size_mm": 2}
    settings = changed(pipeline.Settings, None, keywords)
    assert settings.agsn == agsn.Settings(group_by="arm", covariates=("age", "sex"))
    assert (settings.cranium.group_by, settings.normalize.voxel_size_mm) == ("arm", 2)
    assert settings.template == pipeline.Settings().template


def test_a_keyword_that_would_do_nothing_is_refused():
    with pytest.raises(TypeError, match="Did you mean `covariates`"):
        brainnorm.run("scans", covariate=["age"])
    with pytest.raises(InputError, match="`covariates` is for `agsn`"):
        brainnorm.run("scans", studies=["cranium"], covariates=["age"])
    with pytest.raises(TypeError, match="`jobs` to the Runner"):
        brainnorm.run("scans", jobs=2, runner=brainnorm.Runner())


def test_a_result_prints_a_summary_and_shows_its_first_table():
    result = agsn.normalize(list(boxes()))
    assert repr(result).startswith("agsn.Result (subjects: 6 ok)") and len(repr(result)) < 1500
    assert "factors: Table of 6 rows" in repr(result)
    assert "<td>&lt;5&gt;</td>" in result._repr_html_() and "<5>" not in result._repr_html_()


def test_every_kind_of_result_prints_in_that_way():
    for name in ("agsn", "cranium", "csm", "labelling", "lifespan", "normalization", "pipeline"):
        assert getattr(brainnorm, name).Result.__repr__ is brainnorm.tissue.Result.__repr__
    reference = brainnorm.reference.load_reference()
    assert len(repr(reference)) < 1000
    (picture,) = re.findall(r"base64,([^\"]+)", reference._repr_html_())
    assert base64.b64decode(picture) == reference.t1._repr_png_()


def test_a_notebook_shows_the_subjects_left_on_the_left_whatever_the_voxel_order():
    data = np.ones((10, 10, 10))
    data[5:] = 2
    for sign, brighter in ((1, "right"), (-1, "left")):
        picture = PIL.Image.open(io.BytesIO(Image(data, np.diag([sign, 1, 1, 1]))._repr_png_()))
        left, right = (picture.getpixel((x, 110))[0] for x in (50, 170))
        assert ("right" if right > left else "left") == brighter
