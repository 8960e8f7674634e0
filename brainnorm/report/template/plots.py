"""Pictures of a template."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainnorm.report import mosaic, slices
from brainnorm.report.figures import BLUE, GREY, ORANGE, RED, dots, name_points, plot, shortened
from brainnorm.report.page import Flicker, Picture, Row
from brainnorm.report.slices import Layer
from brainnorm.space.image import voxels_in
from brainnorm.template import Result, blur, frame
from brainnorm.template.checks import OUTLYING_Z

INTENSITY = "Intensity (brain mean = 100)"
_MOST_NAMED = 3


def views(result: Result) -> list[slices.View]:
    middle_mm = frame.center_of(result.brain_mask)
    width_mm = 1.9 * np.cbrt(
        np.count_nonzero(result.brain_mask.data) * result.mean.voxel_volume_mm3
    )
    cuts = {"sagittal": (3, 0, 0), "coronal": (0, 4, 0), "axial": (0, 0, 3)}
    return [slices.View(plane, middle_mm + cut, width_mm) for plane, cut in cuts.items()]


def white(result: Result) -> float:
    return 1.2 * float(np.percentile(voxels_in(result.brain_mask.data, result.mean.data)[::7], 99))


def mean_layer(result: Result) -> Layer:
    return Layer("Mean", result.mean, "gray", 0, white(result), INTENSITY)


def maps(result: Result, layers: Sequence[Layer], caption: str, name: str = "") -> Picture:
    return slices.maps(layers, views(result), caption, mean_layer(result), name)


def labels(result: Result) -> Picture:
    assert result.labels is not None
    shown, tiles = views(result), []
    for view in shown:
        values = np.nan_to_num(view.sample(result.labels, nearest=True))
        colours = 60 + 195 * (values[..., None] * (0.618, 0.377, 0.849) % 1)
        under = slices.grey(view.sample(result.mean), (0, white(result)))
        tiles.append(slices.tint(under, values != 0, colours, opacity=0.6))
    return slices.montage(
        [("", tiles)],
        shown,
        "The most likely label at each voxel. The colours only tell neighbours apart.",
    )


def members(result: Result, rows: Sequence[Row], warned: Mapping[str, str]) -> list[Picture]:
    """For each of these rows of `fits`, the normalized scan under the edges of the mean."""
    shown, window = mosaic.views_through(result.brain_mask), (0, white(result))
    lines = [slices.edges(view.sample(result.mean)) for view in shown]

    def picture(subject: str, likeness: float) -> Picture:
        scan, to_scan = result._sources.scaled(subject), result.transforms[subject]
        tiles = mosaic.grey_tiles(scan, shown, to_scan, window)
        caption = f"{subject}: likeness {likeness:.2f}. {warned.get(subject, '')}"
        return mosaic.mosaic(list(map(slices.draw, tiles, lines)), shown, caption, subject)

    return [picture(row["subject"], row["likeness"]) for row in rows]


def flicker(result: Result, subject: str) -> Flicker:
    return mosaic.flicker(
        result.mean,
        result._sources.scaled(subject),
        mosaic.views_through(result.brain_mask),
        f"The mean and the most doubtful subject, {subject}, in turn.",
        ("Mean", subject),
        result.transforms[subject],
    )


def fits(result: Result) -> Picture:
    with plot(
        "Each point is a subject. Outliers are crosses.",
        columns=2,
        height=3.5,
    ) as drawn:
        rows = list(result.fits)
        odd = [row for row in rows if (row["likeness_z"] or 0) < OUTLYING_Z]
        panels = {
            "quality": "Quality of the linear fit (0 to 1)",
            "volume_ratio": "Volume over the template’s (ratio)",
        }
        for axes, (column, title) in zip(drawn.axes, panels.items(), strict=True):
            for own, style in (
                (rows, {"color": BLUE, **dots(len(rows))}),
                (odd, {"color": RED, "marker": "x", "s": 30}),
            ):
                dotted = axes.scatter(
                    *([r[key] for r in own] for key in (column, "likeness")), **style
                )
                name_points(dotted, [r["subject"] for r in own])
            for row in sorted(odd, key=lambda row: row["likeness"])[:_MOST_NAMED]:
                at = (row[column], row["likeness"])
                axes.annotate(
                    shortened(row["subject"]), at, (5, 4), textcoords="offset points", size=8
                )
            axes.set(xlabel=title, ylabel="Leave-one-out likeness (r)")
    return drawn.picture


def spectra(result: Result) -> Picture:
    kernel, fit = result._kernel, result._mean_spectrum
    assert kernel.mean_power is not None and kernel.subject_power is not None and fit is not None
    assert kernel.sigmas_mm is not None
    band = kernel.band
    k2 = band.squared_frequencies
    radius = np.sqrt(k2.sum(axis=1))
    shells = np.digitize(radius, np.linspace(radius.min(), radius.max(), 14)[1:-1])

    def by_shell(values: Any) -> Any:
        return np.bincount(shells, values * band.counts) / np.bincount(shells, band.counts)

    with plot(
        "Averaged over directions, within the fitted band. Points are measured and lines fitted. "
        "The kernel is the ratio of the two spectra, without the part that single subjects leave "
        "in any finite mean.",
        columns=2,
        height=3.5,
        name="spectra",
    ) as drawn:
        left, right = drawn.axes
        k = by_shell(radius)
        for power, colour, marker, name in (
            (kernel.subject_power, ORANGE, "s", "Subjects"),
            (kernel.mean_power, BLUE, "o", "Mean"),
        ):
            left.plot(k, by_shell(0.5 * np.log(power)), marker, color=colour, ms=4, label=name)
            left.plot(k, by_shell(blur.SpectralFit.of(power, band).log_amplitude(k2)), color=colour)
        left.legend()
        left.set(title="Spectra", xlabel="Frequency (cycles/mm)", ylabel="Amplitude (natural log)")
        measured = blur.coherent_share(kernel.mean_power, kernel.subject_power, kernel.subjects)
        gaussian = np.exp(-4 * np.pi**2 * k2 @ kernel.sigmas_mm**2)
        right.plot(k, np.sqrt(by_shell(measured).clip(0)), "o", color=BLUE, ms=4)
        right.plot(k, np.sqrt(by_shell(gaussian)), color=GREY)
        right.set(
            title="Blurring kernel",
            xlabel="Frequency (cycles/mm)",
            ylabel="Gain (ratio)",
            ylim=(0, 1.05),
        )
    return drawn.picture
