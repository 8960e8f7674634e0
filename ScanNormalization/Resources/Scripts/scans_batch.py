r"""Run the ScanNormalization module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/ScanNormalization \
    --python-script scans_batch.py COMMAND COHORT OUTPUT_FOLDER [TARGET] [FLAGS]

COMMAND is label, normalize, run, regions or change.
FLAGS are any of those of that command, such as --jobs 4. The same line resumes a stopped run.
"""

from brainnorm_slicer.gui import batch_script
from brainnorm_slicer.gui.batch_script import Command
from ScanNormalization import ScanNormalizationLogic

COMMANDS = {
    "label": Command("label"),
    "normalize": Command("normalize", "--to"),
    "run": Command("run", "--to"),
    "regions": Command("regions"),
    "change": Command("change"),
}

if __name__ == "__main__":
    batch_script.main(__doc__, ScanNormalizationLogic, COMMANDS)
