"""A module for each page of the manual, whose `write(folder)` makes the files that it names.

With `QUICK = True` all of the page's commands are run, and otherwise only the first.
"""

import importlib
import pkgutil

INPUTS = {
    module.name: importlib.import_module(f"{__name__}.{module.name}")
    for module in pkgutil.iter_modules(__path__)
}
