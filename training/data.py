"""Where the public data lie."""

import os
import sys
from pathlib import Path


def data_folder() -> Path:
    if "BRAINNORM_TEST_DATA" not in os.environ:
        sys.exit("Set BRAINNORM_TEST_DATA to the folder of test data.")
    return Path(os.environ["BRAINNORM_TEST_DATA"]).absolute()
