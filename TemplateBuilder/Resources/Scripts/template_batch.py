r"""Run the TemplateBuilder module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/TemplateBuilder \
    --python-script template_batch.py COHORT OUTPUT_FOLDER [TRANSFORM]
"""

from typing import Any

from brainnorm.template import Settings
from brainnorm_slicer.gui import batch_script
from TemplateBuilder import TemplateBuilderLogic


def run(cohort: str, folder: str, transform: str = Settings.transform) -> Any:
    return TemplateBuilderLogic().build(cohort, Settings(transform), output_folder=folder)


if __name__ == "__main__":
    batch_script.main(__doc__, run)
