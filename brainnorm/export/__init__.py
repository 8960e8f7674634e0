"""What each kind of result writes to its output folder."""

from pathlib import Path
from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.problems import InputError
from brainnorm.studies import STUDIES, module_of

# The package or module that defines a result, and the module here that writes it.
_WRITERS = {study.package: study.name for study in STUDIES if study.package} | {
    module: export for study in STUDIES for module, export in study.further_exports.items()
}


def save(result: Any, folder: str | Path, **options: Any) -> Path:
    """Write a result's files, summary and report, as its command does.

    Parameters
    ----------
    result : result of any study
    folder : path
    **options
        aGSN takes ``scaled=["images", ...]``, a template ``members=True``, and a registration
        `fixed`, `moving` and ``jacobian=True``.

    Returns
    -------
    Path
        That of the report. `load` opens the folder again.

    Examples
    --------
    >>> brainnorm.save(brainnorm.run("scans"), "results")
    """
    module = type(result).__module__.removeprefix("brainnorm.")
    package = module if module in _WRITERS else module.partition(".")[0]
    if package not in _WRITERS:
        raise InputError(f"A {type(result).__name__} is not the result of a BrainNorm study.")
    writer = module_of(_WRITERS[package], "export")
    with OutputFolder(folder, writer.COMMAND, writer.FILES) as output:
        writer.write(result, output, **options)
    return output.path / "report.html"
