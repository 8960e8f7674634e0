"""Whatever a release offered is still there, with its defaults, however the pins are rewritten."""

import json
import os
import subprocess
import sys

import pytest

from helpers import python_surface, releases
from helpers.python_surface import MODULES, REQUIRED, breaks

pytestmark = pytest.mark.slow

# The second release changed these. Settings that only the paper's options use select them again.
CHANGED_BY_THE_SECOND = {
    "brainnorm.lifespan.Settings(option)": "was 2 and is 0",
    "brainnorm.lifespan.Settings(threshold)": "was 0.1 and is None",
    "lifespan fit (--option)": "was 2 and is 0",
    "lifespan fit (--threshold)": "was 0.1 and is null",
}


def surface_of(root):
    path = os.pathsep.join(map(str, [root, *(root / module for module in MODULES)]))
    words, variables = [sys.executable, python_surface.__file__], {"PYTHONPATH": path}
    return json.loads(subprocess.check_output(words, cwd=root, env=os.environ | variables))


@pytest.fixture(scope="module")
def now():
    return surface_of(releases.ROOT)


@pytest.mark.parametrize("release", releases.RELEASES)
def test_no_name_parameter_flag_or_default_of_a_release_is_lost(release, now, tmp_path):
    releases.unpack(release, tmp_path)
    released = surface_of(tmp_path)
    assert "brainnorm.agsn.normalize(cohort)" in released and released != now
    is_first = release == releases.RELEASES[0]
    assert breaks(released, now) == (CHANGED_BY_THE_SECOND if is_first else {})


def test_each_kind_of_break_is_seen_and_an_addition_is_none():
    released = {"f": None, "f(a)": REQUIRED, "f[0]": "a", "f(b)": "1", "f[1]": "b", "g": None}
    assert not breaks(released, released | {"f(a)": "0", "f(c)": "2", "h": None, "h(a)": REQUIRED})
    changed = {"f": None, "f(a)": REQUIRED, "f[0]": "a", "f(b)": "2", "f[1]": "c", "f(c)": REQUIRED}
    assert breaks(released, changed).keys() == {"g", "f(b)", "f[1]", "f(c)"}
