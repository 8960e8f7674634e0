r"""Run the CSMEvaluation module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/CSMEvaluation \
    --python-script csm_batch.py COHORT OUTPUT_FOLDER [METHODS] [FLAGS]

FLAGS are any of those of `brainnorm csm normalize`, such as --jobs 4.
The same line resumes a stopped run.
"""

from brainnorm_slicer.gui import batch_script
from brainnorm_slicer.gui.batch_script import Command
from CSMEvaluation import CSMEvaluationLogic

COMMANDS = {"csm normalize": Command("evaluate", "--methods")}

if __name__ == "__main__":
    batch_script.main(__doc__, CSMEvaluationLogic, COMMANDS)
