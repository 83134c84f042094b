"""How every figure looks: colours, sizes, axes, and users' text kept as text."""

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, then two of Paul Tol's. Yellow is left out: it vanishes on white paper.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "#332288", "#882255")
INK, GREY, FAINT = "#1c2430", "#5b6572", "#e3e7eb"
DASHES = ("solid", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1.2, 1.5)), (0, (9, 2)))

WIDTH, HEIGHT = 5.0, 3.3
"""In inches. At this width the text is still legible when the figure is shrunk to a phone."""
TEXT_SIZE = 10
MOST_SCENARIOS = 12  # lines in one plot of a report

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def plain(text: object, width: int = 0, lines: int = 2) -> str:
    """Users' text for a plot: `$` is no formula. Given a `width`, it is wrapped, and cut after `lines`."""
    words = _UNPRINTABLE.sub(" ", str(text))
    if width:
        wrapped = textwrap.wrap(words, width)
        cut = len(wrapped) > lines
        words = "\n".join(wrapped[:lines]) + ("…" if cut else "")
    return words.replace("$", r"\$")


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes both change, so that lines stay apart in greyscale."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": DASHES[index % len(DASHES)]}


def new_figure(width: float = WIDTH, height: float = HEIGHT) -> "Figure":
    """A figure that pyplot knows nothing of: no window, no global state, nothing to close."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def new_axes(width: float = WIDTH, height: float = HEIGHT) -> "Axes":
    """The styled axes of a `new_figure`."""
    return styled(new_figure(width, height).add_subplot())


def given_or_shown(ax: "Axes | None", width: float = 6.4, height: float = 4.0) -> "Axes":
    """For public plots: the user's axes as they are, or else new ones that a notebook or `plt.show()` shows."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return styled(pyplot.figure(figsize=(width, height), layout="constrained").add_subplot())


def styled(ax: "Axes") -> "Axes":
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=TEXT_SIZE, length=3)
    ax.grid(axis="y", color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    ax.set_prop_cycle(color=PALETTE)
    return ax


def tick_labels(ticks: Any) -> list[str]:
    """Labels such as 25,000 and 1.5 million, with as many digits as tell the ticks apart and no offset."""
    values = np.asarray(ticks, float)
    largest = np.abs(values).max(initial=0)
    values = np.where(np.abs(values) < 1e-12 * largest, 0.0, values)
    size, word = next(((size, f" {word}") for size, word in _LARGE if largest >= 2 * size), (1.0, ""))
    if largest >= 1e15 or 0 < largest < 1e-4:
        labels = [re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.6g}") for value in values]
    else:
        scaled = values / size
        exact = (n for n in range(12) if np.allclose(scaled.round(n), scaled, rtol=1e-11, atol=0))
        decimals = next(exact, 4)
        labels = [f"{value:,.{decimals}f}{word}" if value else "0" for value in scaled]
    return [label.replace("-", "−") for label in labels]


def number_axis(axis: "Axis", as_percent: bool = False) -> None:
    """Readable numbers, on a linear or a logarithmic axis. Call it after setting the scale."""
    from matplotlib import ticker

    def labels(values: Any) -> list[str]:
        if as_percent:
            return [f"{label}%" for label in tick_labels(100 * np.asarray(values))]
        return tick_labels(values)

    class Readable(ticker.Formatter):
        def __call__(self, value: float, position: int | None = None) -> str:
            return labels([value])[0]

        def format_ticks(self, values: Any) -> list[str]:
            return labels(values)

    if axis.get_scale() == "linear":
        most = 4 if axis is axis.axes.xaxis else 6
        axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(Readable())
    else:
        axis.set_major_formatter(lambda value, _: labels([value])[0])
        axis.set_minor_formatter(ticker.NullFormatter())


def time_axis(ax: "Axes", times: Any, unit: str = "") -> None:
    """Ticks and a label for the horizontal axis, whether `times` are dates or numbers in the model's `unit`."""
    from matplotlib import dates, ticker

    values = np.asarray(times)
    if values.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
        firsts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        offsets = ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"]
        days = np.ptp(values) / np.timedelta64(1, "D")
        # The usual ticks begin again on the first of each month, and so collide at its end.
        step = next((step for step in (1, 2, 4, 7, 14, 21) if 3 < days <= 5 * step), None)
        ax.xaxis.set_major_locator(ticker.MultipleLocator(step, offset=4) if step else locator)  # Mondays
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, None, formats, offsets, firsts))
        ax.set_xlabel("Date")
        return
    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10], integer=True))
    ax.xaxis.set_major_formatter(lambda value, _: f"{round(value, 10) + 0:.10g}".replace("-", "−"))
    ax.set_xlabel(plain(unit[:1].upper() + unit[1:] or "Time", 50, 1))
