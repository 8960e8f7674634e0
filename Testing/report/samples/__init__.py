"""A small simulated report of every study. Each `NAME_page(count, folder)` here is tested."""

import importlib
import pkgutil

_MODULES = [importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)]
PAGES = {
    name.removesuffix("_page"): make
    for module in _MODULES
    for name, make in vars(module).items()
    if name.endswith("_page") and make.__module__ == module.__name__
}
COHORT_REPORTS = [
    name
    for name in (
        "agsn",
        "template",
        "cranium",
        "segment",
        "lifespan",
        "csm",
        "label",
        "normalize",
        "regions",
    )
    if name in PAGES
]
