"""Pictures of a template."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainnorm.report import slices
from brainnorm.report.figures import BLUE, GREY, ORANGE, RED, plot, shortened
from brainnorm.report.page import Picture
from brainnorm.space.image import Image
from brainnorm.template import Result, blur, frame
from brainnorm.template.checks import OUTLYING_Z

_MOST_NAMED = 5


@dataclass(frozen=True)
class Layer:
    """A row of three views, coloured from `low` to `high`."""

    title: str
    image: Image
    colours: str
    low: float
    high: float
    unit: str
    within: Image | None = None


def views(result: Result) -> list[slices.View]:
    middle_mm = frame.center_of(result.brain_mask)
    width_mm = 1.9 * np.cbrt(result.brain_mask.data.sum() * result.mean.voxel_volume_mm3)
    cuts = {"sagittal": (3, 0, 0), "coronal": (0, 4, 0), "axial": (0, 0, 3)}
    return [slices.View(plane, middle_mm + cut, width_mm) for plane, cut in cuts.items()]


def white(result: Result) -> float:
    return 1.2 * float(np.percentile(result.mean.data[result.brain_mask.data], 99))


def maps(result: Result, layers: Sequence[Layer], caption: str) -> Picture:
    """Each layer with its colour bar. One that has `within` is laid over the mean."""
    shown = views(result)
    with plot(caption, columns=3, rows=len(layers), height=3.35 * len(layers)) as drawn:
        for row, layer in enumerate(layers):
            panels = drawn.axes[3 * row : 3 * row + 3]
            for axes, view, sides in zip(panels, shown, ("AP", "LR", "LR"), strict=True):
                values = np.nan_to_num(view.sample(layer.image))
                if layer.within is not None:
                    under = np.nan_to_num(view.sample(result.mean))
                    axes.imshow(under, cmap="gray", vmin=0, vmax=white(result))
                    values = np.where(view.sample(layer.within, nearest=True) > 0, values, np.nan)
                scale = axes.imshow(values, cmap=layer.colours, vmin=layer.low, vmax=layer.high)
                for x, side in zip((0.02, 0.94), sides, strict=True):
                    axes.text(x, 0.02, side, color="white", transform=axes.transAxes)
                axes.set_axis_off()
            panels[0].set_title(layer.title)
            drawn.figure.colorbar(scale, ax=panels, label=layer.unit, shrink=0.85, pad=0.01)
    return drawn.picture


def labels(result: Result) -> Picture:
    assert result.labels is not None
    shown, tiles = views(result), []
    for view in shown:
        values = np.nan_to_num(view.sample(result.labels, nearest=True))
        colours = 60 + 195 * (values[..., None] * (0.618, 0.377, 0.849) % 1)
        under = slices.grey(view.sample(result.mean), (0, white(result)))
        tiles.append(slices.tint(under, values != 0, colours, opacity=0.6))
    return slices.montage([("", tiles)], shown, "The most likely label at each voxel.")


def members(result: Result, subjects: Sequence[str]) -> Picture:
    shown = views(result)
    lines = [slices.edges(view.sample(result.mean)) for view in shown]
    likeness = dict(zip(result.fits["subject"], result.fits["likeness"], strict=True))
    rows = []
    for subject in subjects:
        image = result.members[subject]
        tiles = [slices.grey(view.sample(image), (0, white(result))) for view in shown]
        title = f"{subject}   likeness {likeness[subject]:.2f}"
        rows.append((title, list(map(slices.draw, tiles, lines))))
    caption = "The subjects least like the others, under the edges of the mean."
    return slices.montage(rows, shown, caption)


def fits(result: Result) -> Picture:
    with plot(
        "Each point is a subject. Likeness is the correlation, inside the brain, with the mean of "
        "all the others. Outliers are crosses.",
        columns=2,
        height=3.5,
    ) as drawn:
        rows = list(result.fits)
        odd = [row for row in rows if (row["likeness_z"] or 0) < OUTLYING_Z]
        panels = {
            "quality": "Quality of the linear fit",
            "volume_ratio": "Volume over the template’s",
        }
        for axes, (column, title) in zip(drawn.axes, panels.items(), strict=True):
            for own, style in (
                (rows, {"color": BLUE, "lw": 0}),
                (odd, {"color": RED, "marker": "x"}),
            ):
                axes.scatter(
                    [r[column] for r in own], [r["likeness"] for r in own], s=30, alpha=0.8, **style
                )
            for row in sorted(odd, key=lambda row: row["likeness"])[:_MOST_NAMED]:
                at = (row[column], row["likeness"])
                axes.annotate(
                    shortened(row["subject"]), at, (5, 4), textcoords="offset points", size=8
                )
            axes.set(xlabel=title, ylabel="Leave-one-out likeness")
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
        left.set(title="Spectra", xlabel="Frequency (cycles/mm)", ylabel="Log amplitude")
        measured = blur.coherent_share(kernel.mean_power, kernel.subject_power, kernel.subjects)
        gaussian = np.exp(-4 * np.pi**2 * k2 @ kernel.sigmas_mm**2)
        right.plot(k, np.sqrt(by_shell(measured).clip(0)), "o", color=BLUE, ms=4)
        right.plot(k, np.sqrt(by_shell(gaussian)), color=GREY)
        right.set(
            title="Blurring kernel", xlabel="Frequency (cycles/mm)", ylabel="Gain", ylim=(0, 1.05)
        )
    return drawn.picture
