"""The Slicer module for head size and intracranial volume."""

import sys
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# A packaged extension has the shared packages beside this file; a checkout has them one level up.
if (Path(__file__).resolve().parents[1] / "brainnorm_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from brainnorm_slicer.gui import module

# CraniumScalingLogic, CraniumScalingWidget and CraniumScalingTest, on first use.
__getattr__, __dir__ = module.lazy_classes("CraniumScaling")


class CraniumScaling(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        module.describe(
            parent,
            title=_("Cranium Scaling"),
            help_text=_(
                "Measures head size from the outer skull of a T1, which atrophy does not "
                "move, and the intracranial and brain volumes."
                "<p>Tick one or more volumes, or choose a cohort table, and press Apply. To "
                "correct a mask, edit its segment in Segment Editor and press "
                "<i>Update tables</i>.</p>"
            ),
            paper="Fein et al. (2004), Controlling for premorbid brain size in imaging studies, "
            "Psychiatry Research: Neuroimaging 131.",
        )

    def setup(self) -> None:
        module.register_sample(self, _("Simulated heads of known size"))
        module.NodeAction.register(self)


class CraniumScalingSubjectHierarchyPlugin(module.NodeAction):
    node_classes = ("vtkMRMLScalarVolumeNode",)

    def title(self) -> str:
        return _("Measure head size")
