r"""Run the CraniumScaling module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/CraniumScaling \
    --python-script cranium_batch.py COHORT OUTPUT_FOLDER [KNOWN_VOLUMES_COLUMN]
"""

from typing import Any

from brainnorm.cranium import Settings
from brainnorm_slicer.gui import batch_script
from CraniumScaling import CraniumScalingLogic


def run(cohort: str, folder: str, known: str | None = None) -> Any:
    return CraniumScalingLogic().measure(
        cohort, Settings(validate_against=known), output_folder=folder
    )


if __name__ == "__main__":
    batch_script.main(__doc__, run)
