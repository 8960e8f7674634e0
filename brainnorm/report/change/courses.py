"""Each person's volumes over time."""

from collections import defaultdict

import numpy as np

from brainnorm.change import Result
from brainnorm.change.summary import HEADLINES
from brainnorm.report import figures
from brainnorm.report.page import Picture
from brainnorm.space.image import Array

TITLES = {"brain": "Brain tissue", "hippocampus": "Hippocampi", "ventricles": "Ventricles"}


def plot(result: Result) -> Picture:
    """Against years if everyone has them, and otherwise against the number of the visit."""
    is_timed = all(years is not None for years in result.visits["years"])
    times = {row["subject"]: row["years" if is_timed else "visit"] for row in result.visits}
    series = defaultdict(list)
    for row in result.volumes:
        if row["name"] in HEADLINES.values():
            series[row["name"], row["person"]].append((times[row["subject"]], row["volume_mm3"]))
    groups = list(dict.fromkeys(result._groups.values()))
    caption = "A line is a person, and a point is a visit."
    with figures.plot(caption, columns=len(HEADLINES), height=3.8, name="courses") as drawn:
        for axes, (key, name) in zip(drawn.axes, HEADLINES.items(), strict=True):
            axes.axhline(0, color=figures.GREY, linewidth=1, zorder=0)
            for n, group in enumerate(groups):
                people = [
                    p for p in result.people if result._groups[p] == group and series[name, p]
                ]
                lines = [_from_first(series[name, person]) for person in people]
                if not lines:
                    continue
                style = figures.dots(len(result.people)) | figures.series_style(n)
                broken = np.hstack(
                    [np.pad(own, ((0, 0), (0, 1)), constant_values=np.nan) for own in lines]
                )
                axes.plot(*broken, color=style["color"], linewidth=1, alpha=0.6 * style["alpha"])
                points = axes.scatter(*np.hstack(lines), label=figures.shortened(group), **style)
                names = [person for person, own in zip(people, lines, strict=True) for _ in own.T]
                figures.name_points(points, names)
            axes.set(
                title=TITLES[key], xlabel="Years since the first visit" if is_timed else "Visit"
            )
            if not is_timed:
                axes.set_xticks(sorted(set(times.values())))
        drawn.axes[0].set_ylabel("Change since the first visit (%)")
        figures.legend(drawn.figure, drawn.axes[0])
    return drawn.picture


def _from_first(points: list[tuple[float, float]]) -> Array:
    """Times, and percentages as `change_percent` defines them."""
    times, volumes = np.array(points).T
    return np.array([times, 200 * (volumes - volumes[0]) / (volumes + volumes[0])])
