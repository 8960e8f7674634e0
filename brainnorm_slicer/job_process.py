"""The process behind a background job: `PythonSlicer job_process.py FOLDER`.

It calls the pickled work in the folder, prints each step of progress as a line, and pickles what
came of it. It lives only while the folder's lease does. Killing PythonSlicer would not end it,
because that is a launcher whose child is the real Python.
"""

import json
import os
import pickle
import sys
import tempfile
import threading
import time
import traceback
from pathlib import Path

WORK, OUTCOME, LEASE = "work.pickle", "outcome.pickle", "lease"
PROGRESS_PREFIX = "brainnorm-progress "


def main(folder: Path) -> None:
    root = Path(__file__).parents[1]
    # In a checkout, each module's library is in a folder of its own.
    sys.path[:1] = map(str, [root, *(file.parent for file in root.glob("*/CMakeLists.txt"))])
    tempfile.tempdir = str(folder)  # So that a cancelled job's scratch files go with its folder.
    threading.Thread(target=_end_without, args=(folder / LEASE,), daemon=True).start()
    from brainnorm.problems import InputError

    try:
        with (folder / WORK).open("rb") as file:
            work = pickle.load(file)
        (folder / WORK).unlink()
        outcome = work(_print_progress)
    except (InputError, ModuleNotFoundError, OSError) as error:
        outcome = error
    except Exception as error:
        outcome = RuntimeError(f"{type(error).__name__}: {error}")
        outcome.add_note(traceback.format_exc())
    with (folder / OUTCOME).open("wb") as written:
        pickle.dump(outcome, written, pickle.HIGHEST_PROTOCOL)


def _end_without(lease: Path) -> None:
    while lease.exists():
        time.sleep(0.1)
    os._exit(1)  # The workers follow their parent.


def _print_progress(stage: str, done: int, total: int) -> None:
    step = [stage, done, total, getattr(stage, "__dict__", {})]  # A `Stage` tells of the whole.
    # If Slicer has died, this raises on the broken pipe, which ends the job too.
    print(f"\n{PROGRESS_PREFIX}{json.dumps(step)}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
