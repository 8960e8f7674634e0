r"""Run the AGSN module in a Slicer without a window.

    Slicer --no-splash --no-main-window --additional-module-paths BrainNorm/AGSN \
        --python-script agsn_batch.py COHORT OUTPUT_FOLDER [REFERENCE]

The exit codes are the command's: 0 done, 2 bad input, 3 some subjects failed; 1 any other error.
"""

import sys
import traceback

import slicer


def run(arguments: list[str]) -> int:
    from AGSN import AGSNLogic
    from brainnorm import InputError
    from brainnorm.agsn import Settings
    from brainnorm_slicer.gui import packages
    from brainnorm_slicer.nodes.tables import column_from_node

    if len(arguments) not in (2, 3):
        print(__doc__, file=sys.stderr)
        return 2
    cohort, folder, *reference = arguments
    if missing := packages.missing():
        remedy = f"import {packages.__name__} as p; p.offer_to_install()"
        print(f"Missing: {', '.join(missing)}. In Slicer's console, run: {remedy}", file=sys.stderr)
        return 2
    try:
        settings = Settings(reference="".join(reference))
        outputs = AGSNLogic().normalize(cohort, settings, output_folder=folder)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    print(outputs.summary)
    return 3 if "failed" in column_from_node(outputs.tables["subjects"], "status") else 0


if __name__ == "__main__":
    code = 1
    try:
        code = run(sys.argv[1:])
    except Exception:
        traceback.print_exc()
    # Without this, Slicer would stay open with no window.
    slicer.util.exit(code)
