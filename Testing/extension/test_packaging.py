"""The extension as CMake installs it, and as a checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PACKAGES = ("brainnorm", "brainnorm_slicer")
MANUAL = ("docs", "Resources/Screenshots")
NOT_BUNDLED = [
    "nibabel",
    "nitransforms",
    "h5py",
    "matplotlib",
    "jinja2",
    "openpyxl",
    "threadpoolctl",
    "tqdm",
    "isal",
    "pandas",
    "psutil",
    "distributed",
]


def files_in(folder):
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return [path for path in files if "__pycache__" not in path.parts]


@pytest.fixture(scope="module")
def modules(root):
    return [path.parent.name for path in root.glob("*/CMakeLists.txt")]


@pytest.fixture(scope="module")
def source(root, modules, tmp_path_factory):
    """A checkout with two files that CMake was never told of."""
    copy = tmp_path_factory.mktemp("source")
    for name in (*PACKAGES, *modules, *MANUAL):
        shutil.copytree(root / name, copy / name)
    for name in ("CMakeLists.txt", "README.md", "LICENSE"):
        shutil.copy(root / name, copy)
    (copy / "brainnorm" / "later").mkdir()
    (copy / "brainnorm" / "later" / "__init__.py").touch()
    (copy / "brainnorm" / "later" / "atlas.nii.gz").touch()
    return copy


@pytest.fixture(scope="module")
def installed(root, source, tmp_path_factory):
    build, prefix = tmp_path_factory.mktemp("build"), tmp_path_factory.mktemp("installed")
    cmake = shutil.which("cmake", path=Path(sys.executable).parent) or "cmake"
    stand_in = f"-DSlicer_DIR={root / 'Testing' / 'slicer_host'}"
    subprocess.run([cmake, "-S", source, "-B", build, stand_in], check=True)
    subprocess.run([cmake, "--install", build, "--prefix", prefix], check=True)
    return prefix / "lib" / "Slicer-5.12" / "qt-scripted-modules"


def test_the_install_tree_holds_every_file_once_and_nothing_else(source, modules, installed):
    wanted = [
        package / path
        for package in map(Path, PACKAGES + MANUAL)
        for path in files_in(source / package)
    ]
    wanted += [p for m in modules for p in files_in(source / m) if p.name != "CMakeLists.txt"]
    assert sorted(files_in(installed)) == sorted(wanted)
    assert not list(installed.rglob("__pycache__"))
    # Slicer loads every top-level Python file as a module.
    assert sorted(path.stem for path in installed.glob("*.py")) == sorted(modules)


@pytest.mark.parametrize(("tree", "version"), [("installed", "5.12"), ("source", "")])
def test_every_module_opens_in_a_bare_slicer_and_a_missing_package_leads_to_an_offer(
    root, tmp_path, request, tree, version
):
    folder = request.getfixturevalue(tree)
    hiding = f"import sys\nsys.modules.update(dict.fromkeys({NOT_BUNDLED}))"
    (tmp_path / "sitecustomize.py").write_text(hiding)
    paths = os.pathsep.join(map(str, (tmp_path, root / "Testing")))
    script = Path(__file__).with_name("bare_slicer.py")
    run = subprocess.run(
        [sys.executable, "-B", script, folder, tmp_path, version],
        env={**os.environ, "PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert Path(run.stdout.strip()).is_relative_to(folder)


def test_the_extension_has_what_the_index_asks_for(root, modules):
    name = re.search(r"project\((\w+)", (root / "CMakeLists.txt").read_text())[1]
    assert not name.startswith("Slicer")
    assert json.loads((root / f"{name}.json").read_text())["category"]
    pictures = [f"Resources/{name}.png"]
    pictures += [f"Resources/Screenshots/{module}.png" for module in modules]
    pictures += [f"{module}/Resources/Icons/{module}.png" for module in modules]
    for picture in pictures:
        assert (root / picture).read_bytes().startswith(b"\x89PNG")
