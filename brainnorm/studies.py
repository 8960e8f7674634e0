"""The one list of studies and commands. Everything else finds a study's modules by its name.

| Module                      | Holds                                                        |
| --------------------------- | ------------------------------------------------------------ |
| `cli/NAME`                  | `add_arguments` and `run`. For flags of `run`, `add_to_run`  |
|                             | and `settings_in_run`, which may also read others' flags.    |
|                             | `flags_given_in_run` names those that only it would use.     |
| `PACKAGE/cost`              | `cost`: its steps, for the progress bar and the disk check   |
| `export/NAME`               | `COMMAND`, `FILES` and `write`, which also makes the report  |
| `pipeline/parts/NAME`       | `PART`: how `run` calls it, and what it adds to the tables   |
| `report/run/parts/NAME`     | `PART`: what it adds to the report and the subjects' pages   |
"""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Literal


@dataclass(frozen=True)
class Study:
    name: str
    """Its command, and its folder within the output of `run`."""
    purpose: str
    package: str = ""
    """The one that defines its result, if it has one."""
    in_run: Literal["by default", "when named", "never"] = "never"
    corrections: Mapping[str, str] = field(default_factory=dict)
    """By cohort column, the output file that a user may edit. {} stands for the subject."""
    further_exports: Mapping[str, str] = field(default_factory=dict)
    """For each other module that defines a result, the module of `export` that writes it."""


# `run` calls its studies in this order.
STUDIES = (
    Study(
        "run", "take a folder of scans through every study, to one table and one report", "pipeline"
    ),
    Study(
        "cohort", "show which subjects and files a folder or table gives, and what is passed over"
    ),
    Study("demo", "run the studies on simulated data"),
    Study(
        "cranium",
        "measure head size and intracranial volume from a T1",
        "cranium",
        "by default",
        {f"{mask}_mask": f"masks/{{}}_{mask}.nii.gz" for mask in ("brain", "icv", "icv_t2")},
    ),
    Study(
        "segment",
        "divide T1 scans into six tissue classes, and rate their quality",
        "tissue",
        "by default",
        {"lesion_mask": "lesions/{}.nii.gz"},
    ),
    Study(
        "label",
        "name and measure the structures in T1 scans",
        "labelling",
        "by default",
        {"corrected_labels": "labels/{}.nii.gz", "lesion_mask": "lesions/{}.nii.gz"},
    ),
    Study(
        "normalize",
        "warp a cohort, and all that it holds, to MNI space or another target",
        "normalization",
        "by default",
    ),
    Study("axes", "print the volume and principal axes of every label"),
    Study(
        "agsn",
        "compare volumes between groups, or with controls, at equal head size",
        "agsn",
        "by default",
    ),
    Study(
        "regions",
        "measure PET, FA or other images in each structure, or in an atlas's regions",
        "regions",
        "when named",
        {"corrected_labels": "labels/{}.nii.gz", "lesion_mask": "lesions/{}.nii.gz"},
    ),
    Study("template", "average a cohort's scans, with their variance", "template", "by default"),
    Study(
        "change",
        "measure how fast each structure shrinks between a person's visits",
        "change",
        "when named",
        {"corrected_labels": "labels/{}.nii.gz", "lesion_mask": "lesions/{}.nii.gz"},
    ),
    Study(
        "lifespan",
        "model tissue maps over age, and generate priors matched to age and sex",
        "lifespan",
        further_exports={"lifespan.priors": "lifespan_priors"},
    ),
    Study(
        "csm",
        "judge normalization methods by where they take stimulation sites",
        "csm",
        further_exports={"csm.scores": "csm_scores"},
    ),
    Study("register-surface", "match two cortices by their folds, on the sphere", "surface"),
    Study(
        "register", "align one scan with another, by their images or by landmarks", "registration"
    ),
    Study("apply", "move an image, label map, point list or surface through a transform"),
)


def of_run() -> list[str]:
    """The names of the studies that `run` can do, in its order."""
    return [study.name for study in STUDIES if study.in_run != "never"]


def settings_class(name: str) -> type | None:
    """The `Settings` of a study's package, if it has any. The package is imported only now."""
    package = next(study.package for study in STUDIES if study.name == name)
    return getattr(importlib.import_module(f"brainnorm.{package}"), "Settings", None)


def corrections_of(command: str) -> Mapping[str, str]:
    return next((study.corrections for study in STUDIES if study.name == command), {})


def module_of(name: str, layer: str) -> ModuleType:
    """A study's module in a layer such as 'export'. It is imported only now."""
    return importlib.import_module(f"brainnorm.{layer}.{name.replace('-', '_')}")
