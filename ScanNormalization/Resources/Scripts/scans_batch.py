r"""Run the ScanNormalization module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/ScanNormalization \
    --python-script scans_batch.py label|normalize|run COHORT OUTPUT_FOLDER [TARGET]
"""

from typing import Any

from brainnorm import InputError
from brainnorm_slicer.gui import batch_script
from ScanNormalization import ScanNormalizationLogic


def run(task: str, cohort: str, folder: str, target: str | None = None) -> Any:
    logic = ScanNormalizationLogic()
    if task == "label" and target is None:
        return logic.label(cohort, output_folder=folder)
    if task in ("normalize", "run"):
        return getattr(logic, task)(cohort, target=target or "mni", output_folder=folder)
    raise InputError(__doc__)


if __name__ == "__main__":
    batch_script.main(__doc__, run)
