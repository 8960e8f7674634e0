"""The few figures that sum up the study."""

import numpy as np

from brainnorm.tissue.study import Result


def headline_results(result: Result) -> dict[str, float]:
    return {
        f"mean_{column}": float(np.mean(result.tissues[column]))
        for column in ("gm_ml", "wm_ml", "csf_ml")
    }
