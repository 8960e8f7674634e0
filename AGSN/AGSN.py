"""The Slicer module for principal axes and mean-preserving scaling."""

import sys
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# A packaged extension has the shared packages beside this file; a checkout has them one level up.
if (Path(__file__).resolve().parents[1] / "brainnorm_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from brainnorm_slicer.gui import module

# AGSNLogic, AGSNWidget and AGSNTest, on first use.
__getattr__, __dir__ = module.lazy_classes("AGSN")


class AGSN(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        module.describe(
            parent,
            title=_("Brain Size Scaling (aGSN)"),
            help_text=_(
                "Measures the volume and principal axes of every structure, and scales each "
                "subject so that size is controlled while the group's mean sizes are kept."
                "<p>Tick one T1 scan, segmentation, label map or model for each subject, or choose "
                "a cohort table, and press Apply. Scans are labelled first. "
                "<i>Load sample data</i> gives simulated subjects to try.</p>"
            ),
            paper="Lancaster et al. (2010), Anatomical global spatial normalization, "
            "Neuroinformatics 8(3).",
        )

    def setup(self) -> None:
        module.register_sample(self, _("Simulated segmentations"))
        module.NodeAction.register(self)


class AGSNSubjectHierarchyPlugin(module.NodeAction):
    node_classes = ("vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode", "vtkMRMLModelNode")

    def title(self) -> str:
        return _("Measure principal axes")
