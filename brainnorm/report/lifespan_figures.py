"""The plots and slices of the lifespan reports."""

from collections.abc import Mapping, Sequence

import numpy as np

from brainnorm.io.tables import Table
from brainnorm.lifespan.analyses import EFFECT_SHOWN, Curves
from brainnorm.lifespan.maps import BRAIN_CLASSES, T1
from brainnorm.report import slices
from brainnorm.report.figures import BLUE, GREY, ORANGE, SKY, plot, series_style
from brainnorm.report.page import Picture
from brainnorm.space.image import Array, Image

TITLES = {
    "gm": "Grey matter",
    "wm": "White matter",
    "csf": "CSF",
    "bone": "Bone",
    "soft": "Soft tissue",
    "background": "Background",
    T1: "T1 template",
}
_MORE, _LESS = (0, 130, 255), (255, 70, 30)


def volumes(ages: Sequence[float], curves: Mapping[str, Curves]) -> Picture:
    caption = (
        "Each dot is a subject's tissue volume on the common grid, so after any normalization. "
        "The curves hold the other predictors at the cohort's own mix."
    )
    with plot(caption, columns=len(curves), height=3.4) as drawn:
        for axes, (name, own) in zip(drawn.axes, curves.items(), strict=True):
            axes.scatter(ages, own.volume_ml, s=8, color=GREY, alpha=0.6, linewidths=0)
            axes.plot(own.curve_ages, own.spline_ml, color=BLUE, lw=2, label="Splines")
            axes.plot(own.curve_ages, own.glm_ml, "--", color=ORANGE, lw=2, label="Cubic GLM")
            axes.set(title=TITLES[name], xlabel="Age (years)", ylabel="Volume (ml)")
        drawn.figure.legend(handles=drawn.axes[0].lines, loc="outside upper right", ncols=2)
    return drawn.picture


def dissimilarity(ages: Sequence[float], curves: Mapping[str, Curves]) -> Picture:
    caption = (
        "Summed absolute difference from the cohort's mean map, for each subject (dots) and for "
        "the map generated at each age (line). A dot far above the rest may be misaligned."
    )
    with plot(caption, columns=len(curves), height=3.2) as drawn:
        for axes, (name, own) in zip(drawn.axes, curves.items(), strict=True):
            axes.scatter(ages, own.dissimilarity_ml, s=8, color=GREY, alpha=0.6, linewidths=0)
            axes.plot(own.curve_ages, own.generated_dissimilarity_ml, color=BLUE, lw=2)
            axes.set(title=TITLES[name], xlabel="Age (years)", ylabel="Dissimilarity (ml)")
            axes.set_ylim(bottom=0)
    return drawn.picture


def normalization(table: Table) -> Picture:
    titles = {
        "affine_determinant": "Affine determinant",
        "deformation_ml": "Deformation (ml)",
        "gm_dissimilarity_ml": "GM dissimilarity (ml)",
    }
    if not any(table["deformation_ml"]):
        del titles["deformation_ml"]
    caption = "Each dot is a subject. The affine determinant is the same for every transform."
    with plot(caption, columns=len(titles), height=3.4) as drawn:
        for axes, (key, title) in zip(drawn.axes, titles.items(), strict=True):
            for n, kind in enumerate(dict.fromkeys(table["transform"])):
                dots = [(row["age"], row[key]) for row in table if row["transform"] == kind]
                style = {"color": GREY} if key == "affine_determinant" else series_style(n)
                axes.scatter(*np.transpose(dots), s=10, linewidths=0, label=kind, **style)
            axes.set(title=title, xlabel="Age (years)")
        drawn.figure.legend(handles=drawn.axes[-1].collections, loc="outside upper right", ncols=4)
    return drawn.picture


def comparison(draws: Table) -> Picture:
    methods = {
        "plain_mean_ml": ("Plain mean", ORANGE, -0.2),
        "generated_ml": ("Generated", BLUE, 0.0),
        "unfiltered_ml": ("Generated, no median filter", SKY, 0.2),
    }
    names, sizes = list(dict.fromkeys(draws["class"])), sorted(set(draws["sample_size"]))
    caption = "Summed absolute difference from the held-out mean. Each dot is one random sample."
    with plot(caption, columns=len(names), height=3.4) as drawn:
        for axes, name in zip(drawn.axes, names, strict=True):
            rows = [row for row in draws if row["class"] == name]
            places = np.array([sizes.index(row["sample_size"]) for row in rows])
            spread = np.interp(
                [row["draw"] for row in rows], (1, max(draws["draw"])), (-0.05, 0.05)
            )
            for key, (label, colour, shift) in methods.items():
                errors = [row[key] for row in rows]
                axes.scatter(places + spread + shift, errors, s=10, color=colour, label=label)
            axes.set_xticks(range(len(sizes)), map(str, sizes))
            axes.set(title=TITLES[name], xlabel="Subjects in the sample", ylabel="Difference (ml)")
            axes.set(xlim=(-0.5, len(sizes) - 0.5), ylim=(0, 1.08 * axes.get_ylim()[1]))
        drawn.figure.legend(handles=drawn.axes[0].collections, loc="outside upper right", ncols=3)
    return drawn.picture


def maps(images: Mapping[str, Image], caption: str) -> Picture:
    views = slices.orthogonal_views(images.get(T1, images["gm"]))
    rows = [
        (TITLES[name], [_tile(name, image, view) for view in views])
        for name, image in images.items()
    ]
    return slices.montage(rows, views, caption)


def over_age(at_ages: Mapping[float, Mapping[str, Image]], view: slices.View) -> Picture:
    names = next(iter(at_ages.values()))
    rows = [
        (TITLES[name], [_tile(name, images[name], view) for images in at_ages.values()])
        for name in names
    ]
    ages = ", ".join(f"{age:.0f}" for age in at_ages)
    caption = f"Generated maps at {ages} years, from left to right, before the median filter."
    return slices.montage(rows, [view] * len(at_ages), caption)


def r2(name: str, splines: Image, glm: Image, views: Sequence[slices.View]) -> Picture:
    values = np.maximum(splines.data, glm.data)
    white = float(np.ceil(20 * np.percentile(values[values > 0], 99.5)) / 20) if values.any() else 1
    rows = [
        (f"{TITLES[name]}: {method}", [slices.grey(v.sample(image), (0, white)) for v in views])
        for method, image in (("splines", splines), ("cubic GLM", glm))
    ]
    return slices.montage(rows, views, f"r² from 0 (black) to {white:g} (white).")


def effects(
    contrast: str,
    changes: Mapping[str, Image],
    under: Mapping[str, Image],
    views: Sequence[slices.View],
) -> Picture:
    def tile(name: str, view: slices.View) -> Array:
        change = view.sample(changes[name], nearest=True)
        more = slices.draw(0.7 * _tile(name, under[name], view), change > EFFECT_SHOWN, _MORE)
        return slices.draw(more, change < -EFFECT_SHOWN, _LESS)

    rows = [(TITLES[n], [tile(n, view) for view in views]) for n in BRAIN_CLASSES if n in changes]
    caption = f"{contrast}. Blue is more than {EFFECT_SHOWN:.0%} higher, and red as much lower."
    return slices.montage(rows, views, caption)


def _tile(name: str, image: Image, view: slices.View) -> Array:
    return slices.grey(view.sample(image), (0, 1.3 if name == T1 else 1))
