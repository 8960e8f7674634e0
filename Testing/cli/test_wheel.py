import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def test_the_wheel_holds_every_file_of_the_package_and_the_command(tmp_path):
    pytest.importorskip("setuptools", "77")
    source = tmp_path / "source"
    unwanted = shutil.ignore_patterns("__pycache__", ".DS_Store")
    shutil.copytree(ROOT / "brainnorm", source / "brainnorm", ignore=unwanted)
    files = {f.relative_to(source).as_posix() for f in source.rglob("*") if f.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = wheel.namelist()
        scripts = wheel.read(next(name for name in names if name.endswith("entry_points.txt")))
    assert {name for name in names if ".dist-info/" not in name} == files
    assert b"brainnorm = brainnorm.cli:program" in scripts
