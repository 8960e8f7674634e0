"""The Python packages that Slicer does not bundle, installed on first use with consent."""

import importlib
import importlib.metadata
import importlib.util
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import slicer
from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name
from slicer.i18n import tr as _

from brainnorm.problems import InputError

REQUIREMENTS = {
    "nibabel": "nibabel>=5.3",
    "h5py": "h5py>=3.11",
    "matplotlib": "matplotlib>=3.9",
    "jinja2": "Jinja2>=3.1",
    "openpyxl": "openpyxl>=3.1",
    "threadpoolctl": "threadpoolctl>=3.1",
}
"""By import name."""


def missing() -> list[str]:
    """The requirements that are absent, or that another extension installed too old."""
    importlib.invalidate_caches()
    return [wanted for name, wanted in REQUIREMENTS.items() if not _is_met(name, wanted)]


def would_fix(error: BaseException) -> bool:
    """Whether the error is the lack of one of these packages."""
    name = (error.name or "") if isinstance(error, ModuleNotFoundError) else ""
    return REQUIREMENTS.get(name.partition(".")[0]) in missing()


def offer_to_install() -> bool:
    """Ask, and install whatever is missing. Return whether everything is there now."""
    if wanted := missing():
        with tempfile.TemporaryDirectory() as folder:
            constraints = Path(folder, "constraints.txt")
            constraints.write_text("\n".join(_held_versions(wanted)), "utf-8")
            try:
                _ask_and_install(wanted, str(constraints))
            except subprocess.CalledProcessError as error:
                raise InputError(
                    f"pip could not install {', '.join(wanted)}; the Python console has its "
                    "output. Check the network, and that you may write to Slicer's folder."
                ) from error
    return not missing()


def offering(action: Callable[[], object]) -> None:
    """Do something. If it lacks a package, offer that, and do it again once it is there."""
    try:
        action()
    except ModuleNotFoundError as error:
        if not would_fix(error):
            raise
        if offer_to_install():
            action()


def _is_met(import_name: str, wanted: str) -> bool:
    if not importlib.util.find_spec(import_name):
        return False
    requirement = Requirement(wanted)
    try:
        version = importlib.metadata.version(requirement.name)
    except importlib.metadata.PackageNotFoundError:
        return True
    return requirement.specifier.contains(version, prereleases=True)


def _held_versions(wanted: list[str]) -> list[str]:
    """Every other installed package, since replacing one can break Slicer or an extension."""
    free = {canonicalize_name(Requirement(text).name) for text in wanted}
    held: dict[str, str] = {}
    for package in importlib.metadata.distributions():
        with suppress(InvalidRequirement, KeyError):
            pinned = Requirement(f"{package.metadata['Name']}=={package.version}")
            held.setdefault(canonicalize_name(pinned.name), str(pinned))
    return [pinned for name, pinned in held.items() if name not in free]


def _ask_and_install(wanted: list[str], constraints: str) -> None:
    # The self-tests need the packages too. In testing mode, Slicer answers every question with no.
    ask = not slicer.app.testingEnabled()
    try:
        from slicer.packaging import pip_ensure
    except ImportError:  # Before Slicer 5.12.
        if not ask or slicer.util.confirmOkCancelDisplay(
            _(
                "To read files and write reports, BrainNorm needs Python packages that Slicer does "
                "not include:\n\n{packages}\n\nDownload them into Slicer's Python now?"
            ).format(packages=", ".join(wanted))
        ):
            with slicer.util.WaitCursor():
                slicer.util.pip_install([*wanted, "--constraint", constraints])
        return
    try:
        pip_ensure(
            wanted,
            constraints=constraints,
            prompt_install=ask,
            requester="BrainNorm",
            skip_in_testing=False,
        )
    except RuntimeError as error:
        if "declined" not in str(error):
            raise
