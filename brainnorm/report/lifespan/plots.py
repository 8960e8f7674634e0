"""The plots and slices of the lifespan reports."""

from collections.abc import Mapping, Sequence

import numpy as np

from brainnorm.io.tables import Table
from brainnorm.lifespan.analyses import EFFECT_SHOWN, Curves
from brainnorm.lifespan.maps import BRAIN_CLASSES, T1
from brainnorm.report import mosaic, slices
from brainnorm.report.figures import BLUE, GREY, ORANGE, dots, legend, plot, series_style
from brainnorm.report.page import Flicker, Key, Picture
from brainnorm.report.wording import joined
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
_MORE, _LESS = (0, 110, 255), (255, 170, 0)
EFFECTS_KEY = Key({"Higher (solid)": _MORE, "Lower (striped)": _LESS})
_STRIPE_PIXELS = 4


def named(classes: Sequence[str]) -> str:
    """For the middle of a sentence."""
    return joined(
        [
            TITLES[n] if n == "csf" else "T1 intensity" if n == T1 else TITLES[n].lower()
            for n in classes
        ]
    )


def volumes(ages: Sequence[float], curves: Mapping[str, Curves]) -> Picture:
    caption = (
        "Each dot is a subject's tissue volume after normalization. The solid line is the volume "
        "of the maps that this model generates at each age, before the median filter. It should be "
        "as steep as the dashed curve, which is fitted to the dots alone. If `quality` is a "
        "predictor the whole line may be shifted, since priors are made at the best quality."
    )
    with plot(caption, columns=len(curves), height=3.4, name="volumes by age") as drawn:
        for axes, (name, own) in zip(drawn.axes, curves.items(), strict=True):
            axes.scatter(ages, own.volume_ml, color=GREY, **dots(4 * len(ages)))
            axes.plot(own.curve_ages, own.generated_ml, color=BLUE, lw=2, label="Generated maps")
            axes.plot(
                own.curve_ages, own.glm_ml, "--", color=ORANGE, lw=2, label="Cubic fit to the dots"
            )
            axes.set(title=TITLES[name], xlabel="Age (years)", ylabel="Volume (ml)")
        legend(drawn.figure, drawn.axes[0])
    return drawn.picture


def dissimilarity(ages: Sequence[float], curves: Mapping[str, Curves]) -> Picture:
    caption = (
        "Summed absolute difference from the cohort's mean map, for each subject (dots) and for "
        "the map generated at each age (line). A dot far above the rest may be misaligned."
    )
    with plot(caption, columns=len(curves), height=3.2) as drawn:
        for axes, (name, own) in zip(drawn.axes, curves.items(), strict=True):
            axes.scatter(ages, own.dissimilarity_ml, color=GREY, **dots(4 * len(ages)))
            axes.plot(own.curve_ages, own.generated_dissimilarity_ml, color=BLUE, lw=2)
            axes.set(title=TITLES[name], xlabel="Age (years)", ylabel="Dissimilarity (ml)")
            axes.set_ylim(bottom=0)
    return drawn.picture


def normalization(table: Table) -> Picture:
    titles = {
        "affine_determinant": "Affine determinant (ratio)",
        "deformation_ml": "Deformation (ml)",
        "gm_dissimilarity_ml": "GM dissimilarity (ml)",
    }
    if not any(table["deformation_ml"]):
        del titles["deformation_ml"]
    caption = "Each dot is a subject. The affine determinant is the same for every transform."
    with plot(caption, columns=len(titles), height=3.4) as drawn:
        for axes, (key, title) in zip(drawn.axes, titles.items(), strict=True):
            for n, kind in enumerate(dict.fromkeys(table["transform"])):
                points = [(row["age"], row[key]) for row in table if row["transform"] == kind]
                style = {"color": GREY} if key == "affine_determinant" else series_style(n)
                axes.scatter(*np.transpose(points), label=kind, **dots(len(table)), **style)
            axes.set(xlabel="Age (years)", ylabel=title)
        legend(drawn.figure, drawn.axes[-1])
    return drawn.picture


def comparison(draws: Table) -> Picture:
    methods = {
        "generated_ml": ("Generated", 0.0),
        "plain_mean_ml": ("Plain mean", -0.2),
        "unfiltered_ml": ("Generated, no median filter", 0.2),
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
            for n, (key, (label, shift)) in enumerate(methods.items()):
                errors = [row[key] for row in rows]
                axes.scatter(places + spread + shift, errors, s=10, label=label, **series_style(n))
            axes.set_xticks(range(len(sizes)), map(str, sizes))
            axes.set(title=TITLES[name], xlabel="Sample size (subjects)", ylabel="Difference (ml)")
            axes.set(xlim=(-0.5, len(sizes) - 0.5), ylim=(0, 1.08 * axes.get_ylim()[1]))
        legend(drawn.figure, drawn.axes[0])
    return drawn.picture


def maps(images: Mapping[str, Image]) -> dict[str, Picture]:
    views = _views(images["gm"])
    main = {"gm": "grey matter"}
    return {n: _mosaic(n, image, views, TITLES[n], main.get(n, "")) for n, image in images.items()}


def flicker(name: str, images: Mapping[str, Image], caption: str) -> Flicker:
    """Two maps of one class, by their titles."""
    views = _views(next(iter(images.values())))
    first, second = (_mosaic(name, image, views, title) for title, image in images.items())
    return Flicker(first, second, caption)


def _views(gm: Image) -> list[slices.View]:
    return mosaic.views_through(gm.with_data(gm.data > gm.data.max() / 3))


def _mosaic(
    name: str, image: Image, views: Sequence[slices.View], title: str, figure: str = ""
) -> Picture:
    return mosaic.mosaic([_tile(name, image, view) for view in views], views, title, title, figure)


def over_age(at_ages: Mapping[float, Mapping[str, Image]], view: slices.View) -> Picture:
    names = next(iter(at_ages.values()))
    rows = [
        (
            [f"{TITLES[name]}, {age:.3g} years" for age in at_ages],
            [_tile(name, images[name], view) for images in at_ages.values()],
        )
        for name in names
    ]
    caption = "Generated probabilities, from 0 (black) to 1 (white), before the median filter."
    return slices.montage(rows, [view] * len(at_ages), caption, "maps by age")


def r2(name: str, splines: Image, glm: Image, views: Sequence[slices.View]) -> Picture:
    values = np.maximum(splines.data, glm.data)
    most = float(np.ceil(20 * np.percentile(values[values > 0], 99.5)) / 20) if values.any() else 1
    layers = [
        slices.Layer(
            f"{TITLES[name]}: {method}", image, "magma", 0, most, "Explained variance (r²)"
        )
        for method, image in (("splines", splines), ("cubic GLM", glm))
    ]
    return slices.maps(layers, views, "The share of each voxel’s variance that is explained.")


def effects(
    contrast: str,
    changes: Mapping[str, Image],
    under: Mapping[str, Image],
    views: Sequence[slices.View],
) -> Picture:
    def tile(name: str, view: slices.View) -> Array:
        change = view.sample(changes[name], nearest=True)
        more = slices.draw(0.7 * _tile(name, under[name], view), change > EFFECT_SHOWN, _MORE)
        stripes = np.indices(change.shape).sum(axis=0) % _STRIPE_PIXELS > 0
        return slices.draw(more, (change < -EFFECT_SHOWN) & stripes, _LESS)

    rows = [(TITLES[n], [tile(n, view) for view in views]) for n in BRAIN_CLASSES if n in changes]
    caption = f"{contrast}: where a probability is over {EFFECT_SHOWN:g} higher or lower."
    return slices.montage(rows, views, caption)


def _tile(name: str, image: Image, view: slices.View) -> Array:
    return slices.grey(view.sample(image), (0, 1.3 if name == T1 else 1))
