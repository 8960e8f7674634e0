"""The Slicer module that judges normalization methods by cortical stimulation sites."""

import sys
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# A packaged extension has the shared packages beside this file; a checkout has them one level up.
if (Path(__file__).resolve().parents[1] / "brainnorm_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from brainnorm_slicer.gui import module

# CSMEvaluationLogic, CSMEvaluationWidget and CSMEvaluationTest, on first use.
__getattr__, __dir__ = module.lazy_classes("CSMEvaluation")


class CSMEvaluation(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        module.describe(
            parent,
            title=_("Stimulation Sites (CSM)"),
            help_text=_(
                "Takes cortical stimulation sites to an atlas by each normalization method, "
                "and scores how well each keeps them together and on the right gyrus."
                "<p>Add each patient, click on the cortex to place the sites, and press Evaluate. "
                "Then review the errors. <i>Load sample data</i> gives simulated patients "
                "to try.</p>"
            ),
            paper="Smith et al. (2005), Evaluating spatial normalization methods for the human "
            "brain.",
        )

    def setup(self) -> None:
        module.register_sample(self, _("Simulated stimulation sites"))
