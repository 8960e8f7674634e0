r"""Run the CraniumScaling module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/CraniumScaling \
    --python-script cranium_batch.py COHORT OUTPUT_FOLDER [KNOWN_VOLUMES_COLUMN] [FLAGS]

FLAGS are any of those of `brainnorm cranium`, such as --jobs 4.
The same line resumes a stopped run.
"""

from brainnorm_slicer.gui import batch_script
from brainnorm_slicer.gui.batch_script import Command
from CraniumScaling import CraniumScalingLogic

COMMANDS = {"cranium": Command("measure", "--validate-against")}

if __name__ == "__main__":
    batch_script.main(__doc__, CraniumScalingLogic, COMMANDS)
