"""The look of every plot."""

import io
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from brainnorm.report.page import Picture, Row, Spot

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#8793A0"
_SERIES_COLOURS = (*COLOURS, "#000000", "#B8B000")
_MARKERS = "os^DvPX"
_UNCROWDED = 100
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",  # Text stays editable.
    "svg.hashsalt": "brainnorm",  # The same figure gives the same file.
    "text.parse_math": False,  # A subject or structure may have dollar signs in its name.
}


_subjects_of: WeakKeyDictionary[Any, Sequence[str]] = WeakKeyDictionary()


@dataclass
class Plot:
    """Draw on `axes`; `picture` is there once the `with` block has ended."""

    figure: Any
    axes: list[Any]
    picture: Picture


@contextmanager
def plot(
    caption: str, columns: int = 1, rows: int = 1, height: float = 4.0, name: str = ""
) -> Iterator[Plot]:
    """A figure as wide as the page, with its panels in reading order. `height` is in inches.

    A main figure has a `name`, and is drawn as SVG too.
    """
    import matplotlib.style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # No pyplot: it would keep global state, and pick a GUI backend inside Slicer.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(10.4, height), dpi=150, layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False).flat)
        drawn = Plot(figure, axes, Picture(b"", caption))
        yield drawn
        png, svg = io.BytesIO(), io.BytesIO()
        FigureCanvasAgg(figure).print_png(
            png, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
        spots = tuple(_spots(figure))
        if name:
            figure.set_layout_engine("none")  # It is laid out, and doing so again takes as long.
            figure.savefig(svg, format="svg", metadata={"Date": None})
        drawn.picture = Picture(png.getvalue(), caption, name, svg.getvalue(), spots)


def name_points(points: Any, subjects: Sequence[str]) -> None:
    """Let each point of a scatter plot name its subject on the page."""
    _subjects_of[points] = subjects


def _spots(figure: Any) -> Iterator[Spot]:
    for axes in figure.axes:
        for points in (own for own in axes.collections if own in _subjects_of):
            pixels = axes.transData.transform(np.ma.filled(points.get_offsets(), np.nan))
            for (x, y), subject in zip(pixels.tolist(), _subjects_of[points], strict=True):
                if axes.bbox.contains(x, y):
                    across, up = 100 * x / figure.bbox.width, 100 * y / figure.bbox.height
                    yield Spot(round(float(across), 2), round(100 - float(up), 2), subject)


def striped(axes: Any, rows: int) -> None:
    """A panel whose rows are numbered from the top, and shaded in turn."""
    for row in range(0, rows, 2):
        axes.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.1, lw=0, zorder=0)
    axes.set(yticks=[], ylim=(rows - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def beside(axes: Any, table: Mapping[tuple[int, str], Sequence[str | None]]) -> None:
    """Columns of text right of a `striped` panel. Keys are (right edge in points, heading)."""
    for (right_points, heading), cells in table.items():
        for n, text in enumerate([heading, *cells], start=-1):
            axes.annotate(
                text or "–",
                (1, n),
                (right_points, 0),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                annotation_clip=False,
                ha="right",
                va="center",
                size=8.5,
                weight="bold" if n < 0 else "normal",
            )


def series_style(n: int) -> dict[str, Any]:
    """The colour and marker of the nth group."""
    return {
        "color": _SERIES_COLOURS[n % len(_SERIES_COLOURS)],
        "marker": _MARKERS[n % len(_MARKERS)],
    }


def dots(count: int) -> dict[str, Any]:
    """Markers that shrink and fade as they grow in number, so that a crowd keeps its shape."""
    room = min(1, (_UNCROWDED / max(count, 1)) ** 0.5)
    return {"s": max(26 * room, 4), "alpha": 0.4 + 0.4 * room, "linewidths": 0}


def scatter(
    axes: Any,
    rows: Iterable[Row],
    x: str,
    y: str,
    by: str = "group",
    ringed: Collection[str] = (),
    order: Sequence[str] = (),
) -> None:
    """A series for each value of the column `by`, or one for all if a legend could not hold them.

    Rows that lack either number are left out. Rows with a `subject` name it, and get a ring if it
    is among `ringed`. `order` keeps a series' colour the same from plot to plot.
    """
    series: dict[str, list[Row]] = {name: [] for name in order}
    for row in rows:
        series.setdefault(row.get(by) or f"no {by}", []).append(row)
    everything = [row for own in series.values() for row in own]
    shown = series if len(series) <= len(_SERIES_COLOURS) else {"": everything}

    def places(own: Sequence[Row]) -> Any:
        return np.array([(row[x], row[y]) for row in own], float).T

    for n, (name, own) in enumerate(shown.items()):
        if own:
            style = dots(len(everything)) | series_style(n)
            points = axes.scatter(*places(own), label=shortened(name), **style)
            if "subject" in own[0]:
                name_points(points, [row["subject"] for row in own])
    if marked := [row for row in everything if row.get("subject") in ringed]:
        size = 30 + 2.5 * dots(len(everything))["s"]
        axes.scatter(*places(marked), s=size, facecolors="none", edgecolors="black", lw=0.8)


def legend(figure: Any, axes: Any) -> None:
    """Of one panel's series, above the panels where it hides no point. One series needs none."""
    # Matplotlib's own search would pass over a name that starts with an underscore.
    series = [a for a in (*axes.collections, *axes.lines) if not a.get_label().startswith("_child")]
    if len(series) > 1:
        names = [f" {artist.get_label()}" for artist in series]
        box = figure.legend(series, names, loc="outside upper right", ncols=4, handletextpad=0.3)
        for handle in box.legend_handles:
            handle.set_alpha(1)
            if hasattr(handle, "set_sizes"):
                handle.set_sizes([36])


def panel_grid(count: int) -> tuple[int, int]:
    """The columns and rows for this many panels."""
    columns = 2 if count == 4 else min(max(count, 1), 3)
    return columns, max(-(-count // columns), 1)


def shortened(name: str, longest: int = 30) -> str:
    """Cut from the middle, since names often differ only at their ends."""
    half = longest // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[1 - half :]}"
