"""The Slicer module for population templates, registration and tissue priors."""

import sys
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# A packaged extension has the shared packages beside this file; a checkout has them one level up.
if (Path(__file__).resolve().parents[1] / "brainnorm_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from brainnorm_slicer.gui import module

# TemplateBuilderLogic, TemplateBuilderWidget and TemplateBuilderTest, on first use.
__getattr__, __dir__ = module.lazy_classes("TemplateBuilder")


class TemplateBuilder(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        module.describe(
            parent,
            # By default, Slicer searches the modules' titles alone.
            title=_("Template Builder (Registration, AC-PC Alignment)"),
            help_text=_(
                "Averages a cohort's scans at the cohort's own size, and shows where they "
                "vary. It also registers one volume to another or to AC-PC, segments tissue, and "
                "gives tissue priors matched to age and sex."
                "<p>Choose a task, tick the volumes or choose a cohort table, and press Apply. "
                "<i>Load sample data</i> gives simulated heads to try.</p>"
            ),
            paper="Evans et al. (1993), 3D statistical neuroanatomical models from 305 MRI "
            "volumes, IEEE NSS-MIC; and Wilke et al. (2017), CerebroMatic, Frontiers in "
            "Computational Neuroscience 11:5.",
            also_in=["Registration"],
        )

    def setup(self) -> None:
        module.register_sample(self, _("Simulated heads to average"))
