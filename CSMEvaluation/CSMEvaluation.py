"""The Slicer module that judges normalization methods by cortical stimulation sites."""

import sys
from pathlib import Path
from typing import Any

# A packaged extension has the shared packages beside this file; a checkout has them one level up.
if (Path(__file__).resolve().parents[1] / "brainnorm_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from brainnorm_slicer.gui.widget import StudyModule
from CSMEvaluationLib.logic import CSMEvaluationLogic
from CSMEvaluationLib.self_test import CSMEvaluationTest
from CSMEvaluationLib.widget import CSMEvaluationWidget

__all__ = ["CSMEvaluation", "CSMEvaluationLogic", "CSMEvaluationTest", "CSMEvaluationWidget"]


class CSMEvaluation(StudyModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(
            parent,
            title="Stimulation Sites (CSM)",
            help_text="Takes cortical stimulation sites to an atlas by each normalization method, "
            "and scores how well each keeps them together and on the right gyrus."
            "<p>Add each patient, click on the cortex to place the sites, and press Evaluate. "
            "Then review the errors. <i>Load sample data</i> gives simulated patients to try.</p>",
            paper="Smith et al. (2005), Evaluating spatial normalization methods for the human "
            "brain.",
        )
