"""The few figures that sum up the study."""

from typing import Any

import numpy as np

from brainnorm.cranium.result import Result

_SIZES = ("cranium_scaling", "icv_ml", "icv_t2_ml", "brain_ml", "normalized_brain_ml")


def headline_results(result: Result) -> dict[str, Any]:
    headline: dict[str, Any] = {"subjects_used": len(result.cranium)}
    for column in _SIZES:
        values = [value for value in result.cranium[column] if value is not None]
        headline[column] = {
            "n": len(values),
            "mean": np.mean(values) if values else None,
            "sd": np.std(values, ddof=1) if len(values) > 1 else None,
        }
    if validation := result.validation:
        headline["validation"] = {
            "against": validation.against,
            "correlations": list(validation.correlations),
            "ancova": list(validation.ancova),
            "agreement": validation.agreement.rows[0],
        }
    return headline
