"""The few figures that sum up a template."""

from typing import Any

import numpy as np

from brainnorm.space.image import Image, voxels_in
from brainnorm.template.result import Result


def headline_results(result: Result) -> dict[str, Any]:
    positional = result.positional_sd_mm
    likeness = [value for value in result.fits["likeness"] if value is not None]
    return {
        "subjects_used": len(result.fits),
        "space": result.mean.space,
        "voxel_size_mm": result.mean.spacing_mm,
        "median_likeness": float(np.median(likeness)) if likeness else None,
        "median_positional_sd_mm": positional and in_brain(result, positional, 50),
        "blur": {
            "sigmas_mm": result.blur_sigmas_mm,
            "fwhm_mm": result.blur_fwhm_mm,
            "mean_spectrum": result._mean_spectrum,
            "most_like_sharpened": result.most_like_sharpened,
            "note": result._kernel.note,
        },
        "rf": result._rf,
    }


def in_brain(result: Result, image: Image, percentile: float) -> float:
    return float(np.percentile(voxels_in(result.brain_mask.data, image.data), percentile))


def spectral_widths(result: Result) -> list[dict[str, Any]]:
    """For each axis of a fitted blur: the kernel's width, the mean's, and the subjects' own."""
    assert result.blur_sigmas_mm is not None and result._mean_spectrum is not None
    rows = []
    for n, axis in enumerate("xyz"):
        widths = [w for w in result.fits[f"spectral_width_{axis}_per_mm"] if w is not None]
        rows.append(
            {
                "axis": axis,
                "sigma": result.blur_sigmas_mm[n],
                "mean": result._mean_spectrum.widths_per_mm[n],
                "subjects": np.mean(widths),
                "sd": np.std(widths, ddof=1),
            }
        )
    return rows
