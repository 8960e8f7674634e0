"""The look of every plot."""

import io
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainnorm.report.page import Picture, Row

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
_MARKERS = "os^DvPX"
_MOST_IN_LEGEND = 8
_UNCROWDED = 100
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A subject or structure may have dollar signs in its name.
}


@dataclass
class Plot:
    """Draw on `axes`; `picture` is there once the `with` block has ended."""

    figure: Any
    axes: list[Any]
    caption: str
    _png: bytes = b""

    @property
    def picture(self) -> Picture:
        return Picture(self._png, self.caption)


@contextmanager
def plot(caption: str, columns: int = 1, rows: int = 1, height: float = 4.0) -> Iterator[Plot]:
    """A figure as wide as the page, with its panels in reading order. `height` is in inches."""
    import matplotlib.style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # No pyplot: it would keep global state, and pick a GUI backend inside Slicer.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(10.4, height), dpi=150, layout="constrained")
        drawn = Plot(figure, list(figure.subplots(rows, columns, squeeze=False).flat), caption)
        yield drawn
        buffer = io.BytesIO()
        FigureCanvasAgg(figure).print_png(
            buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
        drawn._png = buffer.getvalue()


def series_style(n: int) -> dict[str, Any]:
    """The colour and marker of the nth group."""
    return {"color": COLOURS[n % len(COLOURS)], "marker": _MARKERS[n % len(_MARKERS)]}


def dots(count: int) -> dict[str, Any]:
    """Markers that shrink and fade as they grow in number, so that a crowd keeps its shape."""
    room = min(1, (_UNCROWDED / max(count, 1)) ** 0.5)
    return {"s": max(26 * room, 4), "alpha": 0.4 + 0.4 * room, "linewidths": 0}


def scatter(axes: Any, rows: Iterable[Row], x: str, y: str, by: str = "group") -> None:
    """A series for each value of the column `by`, or one for all if a legend could not hold them.

    Rows that lack either number are left out.
    """
    series = defaultdict(list)
    for row in rows:
        series[row.get(by) or f"no {by}"].append((row[x], row[y]))
    everything = [point for points in series.values() for point in points]
    shown = series if len(series) <= _MOST_IN_LEGEND else {"": everything}
    for n, (name, points) in enumerate(shown.items()):
        style = dots(len(everything)) | series_style(n)
        axes.scatter(*np.array(points, float).T, label=shortened(name), **style)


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
