"""The Slicer module for principal axes and mean-preserving scaling."""

import sys
from pathlib import Path
from typing import Any

# A packaged extension has the shared packages beside this file; a checkout has them one level up.
if (Path(__file__).resolve().parents[1] / "brainnorm_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from AGSNLib.logic import AGSNLogic
from AGSNLib.self_test import AGSNTest
from AGSNLib.widget import AGSNWidget
from brainnorm_slicer.gui.widget import StudyModule

__all__ = ["AGSN", "AGSNLogic", "AGSNTest", "AGSNWidget"]


class AGSN(StudyModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(
            parent,
            title="Brain Size Scaling (aGSN)",
            help_text="Measures the volume and principal axes of every structure, and scales each "
            "subject so that brain size is controlled while the group's mean sizes are kept."
            "<p>Tick one segmentation, label map or model for each subject, or choose a cohort "
            "table, and press Apply. <i>Load sample data</i> gives simulated subjects to try.</p>",
            paper="Lancaster et al. (2010), Anatomical global spatial normalization, "
            "Neuroinformatics 8(3).",
        )
