r"""Run the AGSN module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/AGSN \
    --python-script agsn_batch.py COHORT OUTPUT_FOLDER [REFERENCE]
"""

from typing import Any

from AGSN import AGSNLogic
from brainnorm.agsn import Settings
from brainnorm_slicer.gui import batch_script


def run(cohort: str, folder: str, reference: str = "") -> Any:
    return AGSNLogic().normalize(cohort, Settings(reference), output_folder=folder)


if __name__ == "__main__":
    batch_script.main(__doc__, run)
