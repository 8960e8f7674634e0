"""The few figures that sum up the study."""

from typing import Any

import numpy as np

from brainnorm.normalization.result import Result


def headline_results(result: Result) -> dict[str, Any]:
    medians = {
        f"median_{name}": None if None in (values := result.fits[name]) else np.median(values)
        for name in ("match", "roughness")
    }
    return {"space": result.space, "subjects": len(result.fits), **medians}
