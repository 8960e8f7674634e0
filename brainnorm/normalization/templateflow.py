"""Standard templates by their TemplateFlow names, written as fMRIPrep takes them."""

import re
import warnings
from pathlib import Path

from brainnorm.problems import InputError, listing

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
            from templateflow import api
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
        chosen = _choose([Path(file) for file in api.ls(name, **query)], asked, text)
        own = _entities(chosen)
        try:
            api.get(name, cohort=own.get("cohort"), resolution=own.get("res"), **query)
        except Exception as error:
            raise InputError(
                f"TemplateFlow could not download {chosen.name} ({error}). Check the network, or "
                f"copy the file to {chosen.parent}."
            ) from error
    return name + (f"+{own['cohort']}" if "cohort" in own else ""), chosen


def _entities(file: Path) -> dict[str, str]:
    return dict(re.findall(r"_(cohort|res)-0*([A-Za-z0-9+]+)", file.name))


def _choose(files: list[Path], asked: dict[str, str], text: str) -> Path:
    """The file that was asked for. The default resolution is number 1, or else the first."""
    wanted = {key: value.lstrip("0") or "0" for key, value in asked.items()}
    fitting = [file for file in sorted(files) if wanted.items() <= _entities(file).items()]
    if not fitting:
        offered = f" It has {listing([file.name for file in files])}." if files else ""
        raise InputError(f"TemplateFlow has no T1 of {text}.{offered} Choose another target.")
    if len(cohorts := sorted({_entities(file).get("cohort", "") for file in fitting})) > 1:
        raise InputError(
            f"{text} has the cohorts {listing(cohorts, 20)}. Choose one, as in "
            f"{text}:cohort-{cohorts[0]}."
        )
    return min(fitting, key=lambda file: _entities(file).get("res") != "1")
