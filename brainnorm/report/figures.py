"""The look of every plot."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from brainnorm.report.page import Picture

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
_MARKERS = "os^Dv"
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


def shortened(name: str, longest: int = 30) -> str:
    """Cut from the middle, since names often differ only at their ends."""
    half = longest // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[1 - half :]}"
