"""The Python packages that Slicer does not bundle, installed on first use with consent."""

import importlib
import importlib.metadata
import importlib.util
from contextlib import suppress

import slicer

REQUIREMENTS = {
    "nibabel": "nibabel>=5.3",
    "h5py": "h5py>=3.11",
    "matplotlib": "matplotlib>=3.9",
    "jinja2": "Jinja2>=3.1",
    "openpyxl": "openpyxl>=3.1",
}
"""By import name."""

# Bundled packages that those depend on. Replacing one can break Slicer itself.
_HELD = ("numpy", "scipy", "pillow", "packaging")


def missing() -> list[str]:
    importlib.invalidate_caches()
    return [wanted for name, wanted in REQUIREMENTS.items() if not importlib.util.find_spec(name)]


def would_fix(error: BaseException) -> bool:
    """Whether the error is the lack of one of these packages."""
    name = (error.name or "") if isinstance(error, ModuleNotFoundError) else ""
    return REQUIREMENTS.get(name.partition(".")[0]) in missing()


def offer_to_install() -> bool:
    """Ask, and install whatever is missing. Return whether everything is there now."""
    wanted = missing()
    if wanted and slicer.util.confirmOkCancelDisplay(
        "To read files and write reports, BrainNorm needs Python packages that Slicer does not "
        f"include:\n\n{', '.join(wanted)}\n\nDownload them into Slicer's Python now?"
    ):
        install()
    return not missing()


def install() -> None:
    """Install whatever is missing without asking, and keep Slicer's own versions."""
    held = []
    for name in _HELD:
        with suppress(importlib.metadata.PackageNotFoundError):
            held.append(f"{name}=={importlib.metadata.version(name)}")
    if wanted := missing():
        with slicer.util.WaitCursor():
            slicer.util.pip_install([*wanted, *held])
