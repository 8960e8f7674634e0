"""What each kind of result writes to its output folder."""

import importlib
from pathlib import Path
from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.problems import InputError

# The package that defines a result, and the module here that has its COMMAND, FILES and `write`.
_WRITERS = {
    "agsn": "agsn",
    "cranium": "cranium",
    "csm": "csm",
    "csm.scores": "csm_scores",
    "template": "template",
    "surface": "register_surface",
    "tissue": "segment",
    "lifespan": "lifespan",
    "lifespan.priors": "lifespan_priors",
    "registration": "register",
    "labelling": "label",
    "normalization": "normalize",
    "pipeline": "run",
}


def save(result: Any, folder: str | Path, **options: Any) -> Path:
    """Write a result's files, summary and report as its command does. Returns the report's path."""
    module = type(result).__module__.removeprefix("brainnorm.")
    package = module if module in _WRITERS else module.partition(".")[0]
    if package not in _WRITERS:
        raise InputError(f"A {type(result).__name__} is not the result of a BrainNorm study.")
    writer = importlib.import_module(f"{__name__}.{_WRITERS[package]}")
    with OutputFolder(folder, writer.COMMAND, writer.FILES) as output:
        writer.write(result, output, **options)
    return output.path / "report.html"
