"""What scripts can rely on, in the shape of Testing/cli/public.json.

That file only ever grows: add to it what a release adds.
"""

import argparse
import importlib
import json
import pkgutil
from pathlib import Path

import brainnorm.export
from brainnorm.cli import parser_for

PINNED = json.loads((Path(__file__).parents[1] / "cli" / "public.json").read_text("utf-8"))


def _steps(parser):
    found = (a.choices for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return next(found, {})


def parsers():
    """By command, such as 'lifespan fit'."""
    found = {}
    for name in _steps(parser_for([])):
        parser = _steps(parser_for([name]))[name]
        found |= {f"{name} {step}": own for step, own in _steps(parser).items()} or {name: parser}
    return found


def arguments_of(parser):
    """Each flag, FLAG=CHOICE for its choices, and each other argument with its place."""
    places = (action for action in parser._actions if not action.option_strings)
    words = [f"{n}:{action.metavar}" for n, action in enumerate(places, start=1)]
    for action in parser._actions:
        for flag in action.option_strings:
            words += [flag, *(f"{flag}={choice}" for choice in action.choices or ())]
    return words


def file_patterns():
    """Of all that each command may write, whatever its options."""
    names = (module.name for module in pkgutil.iter_modules(brainnorm.export.__path__))
    modules = (importlib.import_module(f"brainnorm.export.{name}") for name in names)
    return {module.COMMAND: module.FILES for module in modules if hasattr(module, "FILES")}


def outputs_in(folder):
    """For each output folder within: its first subject's and other files, columns and keys."""
    found = {}
    for file in sorted(folder.glob("*/summary.json")):
        summary, own = json.loads(file.read_text("utf-8")), file.parent
        command = summary["command"]
        files = [*own.glob("[!.]*.*"), *own.glob("[!.]*/*-01*")]
        found[command] = sorted(f.relative_to(own).as_posix() for f in files)
        inner = [f"{part}.{key}" for part in ("settings", "results") for key in summary[part]]
        found[f"{command}: summary.json"] = [*summary, *inner]
        for table in sorted(own.glob("*.csv")):
            found[f"{command}: {table.name}"] = table.read_text("utf-8").splitlines()[0].split(",")
    return found


def missing_from(found, pinned):
    lost = {name: set(words.split()) - set(found.get(name, ())) for name, words in pinned.items()}
    return {name: words for name, words in lost.items() if words}
