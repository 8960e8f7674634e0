"""The Slicer module for head size and intracranial volume."""

import sys
from pathlib import Path
from typing import Any

# A packaged extension has the shared packages beside this file; a checkout has them one level up.
if (Path(__file__).resolve().parents[1] / "brainnorm_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from brainnorm_slicer.gui.widget import StudyModule
from CraniumScalingLib.logic import CraniumScalingLogic
from CraniumScalingLib.self_test import CraniumScalingTest
from CraniumScalingLib.widget import CraniumScalingWidget

__all__ = ["CraniumScaling", "CraniumScalingLogic", "CraniumScalingTest", "CraniumScalingWidget"]


class CraniumScaling(StudyModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(
            parent,
            title="Cranium Scaling",
            help_text="Measures head size from the outer skull of a T1, which atrophy does not "
            "move, and the intracranial and brain volumes."
            "<p>Tick one or more volumes, or choose a cohort table, and press Apply. To correct a "
            "mask, edit its segment in Segment Editor and press <i>Measure again</i>.</p>",
            paper="Fein et al. (2004), Controlling for premorbid brain size in imaging studies, "
            "Psychiatry Research: Neuroimaging 131.",
        )
