r"""Run the TemplateBuilder module in a Slicer without a window.

Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/TemplateBuilder \
    --python-script template_batch.py [COMMAND] COHORT OUTPUT_FOLDER [TRANSFORM] [FLAGS]

COMMAND is template (the default), segment or lifespan fit.
FLAGS are any of those of that command, such as --jobs 4. The same line resumes a stopped run.
"""

from brainnorm_slicer.gui import batch_script
from brainnorm_slicer.gui.batch_script import Command
from TemplateBuilder import TemplateBuilderLogic

COMMANDS = {
    "template": Command("build", "--transform"),
    "segment": Command("segment"),
    "lifespan fit": Command("fit_lifespan", "--transform"),
}

if __name__ == "__main__":
    batch_script.main(__doc__, TemplateBuilderLogic, COMMANDS)
