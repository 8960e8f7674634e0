"""Standard templates by their TemplateFlow names, written as fMRIPrep takes them."""

import re
import warnings
from pathlib import Path

from brainnorm.io.images import read_voxels
from brainnorm.problems import InputError, collect_warnings, listing, warn

_NAME = re.compile(r"(?:tpl-)?([A-Za-z][A-Za-z0-9]*)((?::(?:cohort|res)-[A-Za-z0-9+]+)*)")


def is_name(text: str) -> bool:
    """Whether it has the form of 'MNI152NLin6Asym' or 'MNIPediatricAsym:cohort-2:res-1'."""
    return _NAME.fullmatch(text) is not None


def find(text: str) -> tuple[str, Path]:
    """The name of the template's space and its T1, which TemplateFlow downloads on first use."""
    parts = _NAME.fullmatch(text)
    assert parts
    name, asked = parts[1], dict(part.split("-") for part in parts[2].split(":")[1:])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            from templateflow import api, conf
        except ImportError:
            raise InputError(
                f"'{text}' is no file or folder. For MNI space, give mni or mni6. For a template "
                "of TemplateFlow's, first run: pip install templateflow."
            ) from None
        if name not in (known := api.templates()):
            raise InputError(
                f"'{text}' is no file, folder or TemplateFlow name. Give mni, mni6, an image, or "
                f"one of {listing(known, 40)}."
            )
        query = {"suffix": "T1w", "desc": None, "extension": [".nii", ".nii.gz"]}
        files = [Path(file) for file in api.ls(name, **query)]
        if _lacks_the_default(files, asked) and not conf.TF_USE_DATALAD:
            # TemplateFlow knows a file only by its empty stub, and forgets one that was deleted.
            conf.update(local=True, overwrite=False, silent=True)
            files = [Path(file) for file in api.ls(name, **query)]
        chosen = _choose(files, asked, text)
        own = _entities(chosen)
        try:
            _empty_if_cut(chosen)
            api.get(name, cohort=own.get("cohort"), resolution=own.get("res"), **query)
            with collect_warnings():
                read_voxels(chosen)
        except Exception as error:
            raise InputError(
                f"TemplateFlow could not download {chosen.name} ({error}). Check the network and "
                f"run the same command again, or copy the file to {chosen.parent}."
            ) from error
    if "res" not in asked and own.get("res", "1") != "1":
        warn(f"TemplateFlow lists no res-1 of {text}, so {chosen.name} is used.")
    return name + (f"+{own['cohort']}" if "cohort" in own else ""), chosen


def _lacks_the_default(files: list[Path], asked: dict[str, str]) -> bool:
    """Whether resolution 1 is wanted, and nothing that could be it is listed."""
    if asked.get("res", "1").lstrip("0") != "1":
        return False
    cohort = asked.get("cohort", "").lstrip("0")
    listed = (
        own for own in map(_entities, files) if own.get("cohort", cohort) == cohort or not cohort
    )
    return all(own.get("res", "1") != "1" for own in listed)


def _empty_if_cut(file: Path) -> None:
    """TemplateFlow downloads only over an empty file, and keeps whatever part of one has come."""
    if file.is_symlink():  # DataLad checks its own downloads.
        return
    try:
        with collect_warnings():
            read_voxels(file)
    except InputError:
        file.write_bytes(b"")


def _entities(file: Path) -> dict[str, str]:
    return dict(re.findall(r"_(cohort|res)-0*([A-Za-z0-9+]+)", file.name))


def _choose(files: list[Path], asked: dict[str, str], text: str) -> Path:
    """The file that was asked for. The default resolution is number 1, or else the first."""
    wanted = {key: value.lstrip("0") or "0" for key, value in asked.items()}
    fitting = [file for file in sorted(files) if wanted.items() <= _entities(file).items()]
    if not fitting:
        offered = f" It has {listing([file.name for file in files])}." if files else ""
        raise InputError(
            f"TemplateFlow has no T1 of {text}.{offered} Choose another target, or if the file "
            "was deleted, run `templateflow update`."
        )
    if len(cohorts := sorted({_entities(file).get("cohort", "") for file in fitting})) > 1:
        raise InputError(
            f"{text} has the cohorts {listing(cohorts, 20)}. Choose one, as in "
            f"{text}:cohort-{cohorts[0]}."
        )
    return min(fitting, key=lambda file: _entities(file).get("res") != "1")
