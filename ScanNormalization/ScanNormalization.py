"""The Slicer module that labels scans, normalizes them, or runs every study on them."""

import sys
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# A packaged extension has the shared packages beside this file; a checkout has them one level up.
if (Path(__file__).resolve().parents[1] / "brainnorm_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from brainnorm_slicer.gui import module

# ScanNormalizationLogic, ScanNormalizationWidget and ScanNormalizationTest, on first use.
__getattr__, __dir__ = module.lazy_classes("ScanNormalization")


class ScanNormalization(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        module.describe(
            parent,
            title=_("Scan Normalization"),
            help_text=_(
                "Labels the structures in T1 scans of the brain, warps the scans to MNI space, or "
                "takes them through every study at once. It also measures PET or other images in "
                "regions, and the change or atrophy between a person's visits."
                "<p>Choose a task, tick one or more volumes or choose a cohort, and press Apply. "
                "To try it, press <i>Load sample data</i> or <i>Load MRHead</i>.</p>"
            ),
            paper=_(
                "labelling and spatial normalization. The public data behind them is credited in "
                "brainnorm/reference/data/CREDIT.md."
            ),
        )

    def setup(self) -> None:
        module.register_sample(self, _("Simulated heads to label and normalize"))
        module.NodeAction.register(self)


class ScanNormalizationSubjectHierarchyPlugin(module.NodeAction):
    node_classes = ("vtkMRMLScalarVolumeNode",)

    def title(self) -> str:
        return _("Label brain structures")
