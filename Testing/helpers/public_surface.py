"""What scripts can rely on, in the shape of Testing/cli/public.json.

Each release's version of that file counts too, so deleting a line from it hides no loss.
"""

import importlib
import json
import pkgutil

import brainnorm.export
from helpers import releases

_FILE = "Testing/cli/public.json"


def _pinned():
    texts = [releases.text_of(release, _FILE) for release in releases.RELEASES]
    pinned = json.loads((releases.ROOT / _FILE).read_text("utf-8"))
    for released in map(json.loads, filter(None, texts)):
        for part, entries in released.items():
            own = pinned.setdefault(part, {})
            own |= {name: f"{own.get(name, '')} {words}" for name, words in entries.items()}
    return pinned


PINNED = _pinned()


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
