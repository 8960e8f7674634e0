r"""Run the AGSN module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/AGSN \
    --python-script agsn_batch.py COHORT OUTPUT_FOLDER [REFERENCE] [FLAGS]

FLAGS are any of those of `brainnorm agsn`, such as --jobs 4. The same line resumes a stopped run.
"""

from AGSN import AGSNLogic
from brainnorm_slicer.gui import batch_script
from brainnorm_slicer.gui.batch_script import Command

COMMANDS = {"agsn": Command("normalize", "--reference")}

if __name__ == "__main__":
    batch_script.main(__doc__, AGSNLogic, COMMANDS)
