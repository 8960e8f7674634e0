"""`python run.py export-extension`: the checkout as a new repository, for the Extensions Index.

The Index limits the size of a full clone, so the new repository has one commit and no history.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LIMIT_MB = 100
"""The Index counts every file of a clone, `.git` included, in units of 1024² bytes."""
LABELS_LICENCE = "brainnorm/reference/data/LABELS-LICENCE.txt"
"""Beside the data, so that the extension and the Python package both install it."""

_CATALOG_ENTRY = "BrainNorm.json"
_ADDRESSES = {
    "EXTENSION_HOMEPAGE": "the address of the repository's page",
    "EXTENSION_ICONURL": "the raw address of Resources/BrainNorm.png",
    "EXTENSION_SCREENSHOTURLS": "the raw addresses of pictures in Resources/Screenshots",
}


class Refused(Exception):
    """Why nothing was written."""


def _git(folder: Path, *words: str) -> str:
    try:
        done = subprocess.run(["git", *words], cwd=folder, capture_output=True, encoding="utf-8")
    except FileNotFoundError:
        raise Refused("This needs git. Install it, and run this again.") from None
    if done.returncode:
        raise Refused(f"`git {words[0]}` failed:\n{done.stderr.strip()}")
    return done.stdout


def _listed(source: Path, *options: str) -> list[str]:
    return _git(source, "ls-files", "-z", *options).split("\0")[:-1]


def size_mb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1024**2


def export(source: Path, target: Path) -> None:
    """Commit the files that git tracks in `source`, as they are now, to a new repository."""
    if not target.name.startswith("Slicer"):
        raise Refused(
            f"The Index wants a repository whose name starts with 'Slicer', not '{target.name}'."
            f" Try {target.with_name('SlicerBrainNorm')}."
        )
    if target.exists():
        raise Refused(f"{target} exists already. Remove it, or name another folder.")
    if not (source / ".git").exists():
        raise Refused(f"{source} is not a git clone, so its files cannot be told from your own.")
    names = [name for name in _listed(source) if (source / name).is_file()]
    revision = _git(source, "describe", "--always", "--dirty").strip()
    branch = json.loads((source / _CATALOG_ENTRY).read_text("utf-8"))["scm_revision"]

    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=target.parent) as scratch:
        draft = Path(scratch, target.name)
        for name in names:
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source / name, draft / name)
        _git(draft, "init", "--initial-branch", branch)
        _git(draft, "add", "--all", "--force")
        _git(draft, "commit", "-m", "Add BrainNorm", "-m", f"Exported from {revision}.")
        if (size := size_mb(draft)) > LIMIT_MB:
            largest = sorted(names, key=lambda name: -(draft / name).stat().st_size)[:3]
            raise Refused(
                f"A clone would take {size:.0f} MB, and the Index allows {LIMIT_MB}. "
                f"The largest files are {', '.join(largest)}."
            )
        draft.rename(target)


def still_to_supply(repository: Path) -> list[str]:
    """What only the publisher can know, and the repository does not have yet."""
    cmake = (repository / "CMakeLists.txt").read_text("utf-8")
    wanted = [
        f"In CMakeLists.txt, set {name} to {meaning}."
        for name, meaning in _ADDRESSES.items()
        if not re.search(rf'^set\({name} "https?://', cmake, re.MULTILINE)
    ]
    address = json.loads((repository / _CATALOG_ENTRY).read_text("utf-8"))["scm_url"]
    if not re.fullmatch(r"(https|git)://.+/Slicer[^/]*/?", address):
        wanted.append(
            f"In {_CATALOG_ENTRY}, set scm_url to the repository's https address, whose last part "
            "starts with 'Slicer'."
        )
    licence = repository / LABELS_LICENCE
    if not (licence.is_file() and licence.read_bytes().strip()):
        wanted.append(
            f"Add {LABELS_LICENCE}, with Part B of the labels' licence and the preface that it "
            "prescribes. CREDIT.md, in the same folder, says where to find it."
        )
    return wanted


def main(arguments: Sequence[str], source: Path = ROOT) -> int:
    parser = argparse.ArgumentParser(
        prog="python run.py export-extension",
        description="Write this checkout as a new git repository without history, for Slicer's "
        "Extensions Index, and list what you must still supply. Nothing is uploaded.",
    )
    parser.add_argument(
        "folder", type=Path, metavar="FOLDER", help="a new folder, such as ../SlicerBrainNorm"
    )
    target = parser.parse_args(arguments).folder.resolve()
    try:
        export(source, target)
        changed = _git(source, "diff", "--name-only", "HEAD").splitlines()
        untracked = _listed(source, "--others", "--exclude-standard", "--directory")
    except (Refused, OSError) as error:
        print(error, file=sys.stderr)
        return 2

    print(f"Wrote {target}. A clone takes {size_mb(target):.0f} of the Index's {LIMIT_MB} MB.")
    if changed:
        print(f"It includes your uncommitted changes to: {', '.join(changed)}")
    if left_out := [name for name in untracked if not (source / name).samefile(target)]:
        print(f"Left out, because git does not track them: {', '.join(left_out)}")
    if wanted := still_to_supply(target):
        print("\nBefore you publish, supply these and commit them:")
        print(*(f"  - {item}" for item in wanted), sep="\n")
    print(
        "\nTo publish, push the repository. On GitHub, give it the topic 3d-slicer-extension.\n"
        f"Then add {_CATALOG_ENTRY} to github.com/Slicer/ExtensionsIndex in a pull request."
    )
    return 0
