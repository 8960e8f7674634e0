r"""Run the CSMEvaluation module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/CSMEvaluation \
    --python-script csm_batch.py COHORT OUTPUT_FOLDER [METHODS]
"""

from typing import Any

from brainnorm.csm import Settings
from brainnorm_slicer.gui import batch_script
from CSMEvaluation import CSMEvaluationLogic


def run(cohort: str, folder: str, methods: str | None = None) -> Any:
    settings = Settings(tuple(methods.split(",")) if methods else None)
    return CSMEvaluationLogic().evaluate(cohort, settings, output_folder=folder)


if __name__ == "__main__":
    batch_script.main(__doc__, run)
