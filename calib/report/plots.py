"""The plots of a fit and of its projections. Each draws plain tables on the axes given, and returns them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calib.report import style
from calib.report.style import BLUE, GREY, INK, VERMILION, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BANDS = 3
_MOST_VECTOR_POINTS = 800
_CENSORING_MARKS = {"below": ("v", "Below this limit"), "above": ("^", "Above this limit")}
_NOT_FITTED = {"color": VERMILION, "markerfacecolor": "white", "markeredgewidth": 1.0, "markersize": 4}
_SHADE = "#fbf0d5"
_SIDEWAYS = {"": "D", "lower": ">", "upper": "<"}
_LIMIT_MARKS = {"": "D", "lower": "^", "upper": "v"}


@dataclass(frozen=True)
class Labels:
    title: str
    unit: str = ""
    time_unit: str = ""
    as_percent: bool = False
    """The values are fractions. They are plotted as they are, and the ticks read as percentages."""


def plot_fit(ax: "Axes", rows: pd.DataFrame, labels: Labels, data_label: str = "Data") -> "Axes":
    """`rows` are one series of a fitted table."""
    shown = [rows[name] for name in ("observed", "predicted", "observed_lower", "observed_upper")]
    if "adjusted" in rows and rows["adjusted"].notna().any():
        keys, rows = _clusters(ax, rows, data_label)
    else:
        keys = _data(ax, rows, data_label)
    times = rows["time"].to_numpy()
    dense: dict[str, Any] = {"rasterized": len(rows) > _MOST_VECTOR_POINTS}
    if len(rows) > 1 and (rows.groupby("time")["predicted"].nunique() <= 1).all():
        keys["Best fit"] = ax.plot(times, rows["predicted"], color=BLUE, linewidth=1.8, **dense)[0]
    else:  # several predictions for one time make no line
        keys["Best fit"] = ax.plot(times, rows["predicted"], "_", color=BLUE, markersize=9, **dense)[0]
    for label, prefix, alpha in (("95% band: model", "model_", 0.35), ("95% band: with noise", "", 0.14)):
        keys[label] = _band(ax, times, rows[f"{prefix}lower"], rows[f"{prefix}upper"], BLUE, alpha)
    _frame(ax, times, labels)
    _limit(ax, shown)
    _legend(ax, keys)
    return ax


def plot_check(ax: "Axes", rows: pd.DataFrame, labels: Labels, data_label: str, line: str) -> "Axes":
    """`rows` are one series of a table of checks. Its marks are like no fitted data's."""
    times = rows["time"].to_numpy()
    is_line = len(rows) > 1 and rows["time"].is_unique
    keys = _data(ax, rows, data_label, _NOT_FITTED | {"marker": _LIMIT_MARKS[rows["limit"].iloc[0]]})
    keys[line] = ax.plot(times, rows["predicted"], "-" if is_line else "_", color=BLUE, linewidth=1.8, markersize=9)[0]
    keys["95% band: model"] = _band(ax, times, rows["lower"], rows["upper"], BLUE, 0.25)
    _frame(ax, times, labels)
    _limit(ax, [rows[name] for name in ("observed", "predicted", "observed_lower", "observed_upper")])
    _legend(ax, keys)
    return ax


def plot_values(ax: "Axes", rows: pd.DataFrame, labels: Labels, data_label: str, line: str) -> "Axes":
    """A line for each `label` of a table of fitted values or of checks, from the top down."""
    places, is_check = np.arange(len(rows)), "limit" in rows
    dots: dict[str, Any] = _dots(1) | (_NOT_FITTED if is_check else {})
    del dots["marker"]
    marks = {"": (_SIDEWAYS[rows["limit"].iloc[0]] if is_check else "o", data_label)}
    marks |= {"below": ("<", "Below this limit"), "above": (">", "Above this limit")}
    keys: dict[str, Any] = {}
    for side, own in rows.groupby("censored", sort=True).indices.items():
        marker, name = marks[str(side)]
        keys[name] = ax.plot(rows["observed"].iloc[own], own, marker=marker, **dots)[0]
    if rows[["observed_lower", "observed_upper"]].notna().any(axis=None):
        first, last = (rows[f"observed_{end}"].fillna(rows["observed"]) for end in ("lower", "upper"))
        keys["Published limits"] = ax.hlines(places, first, last, colors=INK, linewidth=0.7, zorder=2.5)
    keys[line] = ax.plot(rows["predicted"], places, "|", color=BLUE, markersize=10, markeredgewidth=1.8)[0]
    bands = [("95% band: model", "" if is_check else "model_", 0.35), ("95% band: with noise", "", 0.14)]
    for label, prefix, alpha in bands[: 1 if is_check else 2]:
        look: dict[str, Any] = {"colors": BLUE, "alpha": alpha, "linewidth": 7, "zorder": 1}
        keys[label] = ax.hlines(places, rows[f"{prefix}lower"], rows[f"{prefix}upper"], **look)
    ax.set_yticks(places, [plain(label, 30, 1) for label in rows["label"]], fontsize=style.TEXT_SIZE - 2)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.set_xlabel(plain(labels.unit[:1].upper() + labels.unit[1:], 40, 1))
    style.number_axis(ax.xaxis, labels.as_percent)
    _title(ax, labels.title, 34)
    _legend(ax, keys)
    return ax


def plot_ols(
    ax: "Axes", rows: pd.DataFrame, intercept: float, slope: float, labels: Labels, data_label: str = "Data"
) -> "Axes":
    """Observed against predicted values. The line is left out if `slope` is NaN."""
    observed, predicted = rows["observed"].to_numpy(), rows["predicted"].to_numpy()
    keys = {data_label: ax.plot(predicted, observed, **_dots(len(rows)))[0]}
    if len(rows):
        ends = np.array([min(observed.min(), predicted.min()), max(observed.max(), predicted.max())])
        keys["Perfect fit"] = ax.plot(ends, ends, color=GREY, linestyle="--", linewidth=1.2)[0]
    if np.isfinite(slope):
        ends = np.array([predicted.min(), predicted.max()])
        keys["OLS line"] = ax.plot(ends, intercept + slope * ends, color=VERMILION, linewidth=1.6)[0]
    unit = f" ({labels.unit})" if labels.unit else ""
    ax.set_xlabel(plain(f"Predicted{unit}", 50, 1))
    ax.set_ylabel(plain(f"Observed{unit}", 30))
    for axis in (ax.xaxis, ax.yaxis):
        style.number_axis(axis, labels.as_percent)
    _title(ax, labels.title)
    _legend(ax, keys)
    return ax


def plot_bands(
    ax: "Axes",
    bands: Mapping[str, pd.DataFrame],
    labels: Labels,
    order: Sequence[str],
    data: Mapping[str, pd.DataFrame] | None = None,
    data_end: Any = None,
    on_priors: Sequence[Sequence[Any]] = (),
) -> "Axes":
    """Medians over time. The place of a name in `order` picks its colour, and the first is the reference.

    Beyond a few lines, only the first has its band: more would hide each other. The spans `on_priors` are shaded.
    """
    keys: dict[str, Any] = {}
    for position, (name, rows) in enumerate(bands.items()):
        index, times = order.index(name), rows["time"].to_numpy()
        look: dict[str, Any] = style.line_style(index - 1) if index else {"color": INK, "zorder": 2.5}
        marker = "o" if len(rows) == 1 else ""
        keys[name] = ax.plot(times, rows["median"], linewidth=1.7, marker=marker, **look)[0]
        if (position == 0 or len(bands) <= _MOST_BANDS) and (rows["upper"] > rows["lower"]).any():
            band = _band(ax, times, rows["lower"], rows["upper"], look["color"], 0.15)
            keys[name] = (band, keys[name])
    extra = [key for label, rows in (data or {}).items() for key in _data(ax, rows, label).items()]
    shades = [ax.axvspan(first, last, color=_SHADE, linewidth=0, zorder=0) for first, last in on_priors]
    extra += [("Mainly the priors", shade) for shade in shades[:1]]
    if data_end is not None and times[0] < data_end < times[-1]:
        extra.append(("End of data", ax.axvline(data_end, color=GREY, linewidth=0.9, linestyle=":")))
    _frame(ax, np.sort(np.concatenate([times, *(rows["time"].to_numpy() for rows in (data or {}).values())])), labels)
    _limit(ax, [rows["median"] for rows in bands.values()] + [rows["observed"] for rows in (data or {}).values()])
    _legend(ax, [*keys.items(), *extra])
    return ax


def bands_note(names: Sequence[str]) -> str:
    """Which of these lines `plot_bands` gives a band."""
    return "Bands are 95% intervals." if len(names) <= _MOST_BANDS else f"The band is the {names[0]}'s 95% interval."


def plot_intervals(ax: "Axes", rows: pd.DataFrame, labels: Labels) -> "Axes":
    """A point and a bar for each `label`, from the top down, beside a line at zero."""
    places = np.arange(len(rows))
    colours = [VERMILION if value < 0 else BLUE for value in rows["median"]]
    ax.axvline(0, color=GREY, linewidth=0.9)
    ax.hlines(places, rows["lower"], rows["upper"], colors=colours, linewidth=5, alpha=0.35)
    ax.scatter(rows["median"], places, c=colours, s=28, zorder=3)
    ax.set_yticks(places, [plain(label, 24) for label in rows["label"]], fontsize=style.TEXT_SIZE - 1)
    ax.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x", color=style.FAINT, linewidth=0.7)
    ax.set_xlabel(plain(labels.unit, 36))
    style.number_axis(ax.xaxis, labels.as_percent)
    ax.locator_params(axis="x", nbins=3 if np.abs(ax.get_xlim()).max() >= 1e5 else 4)
    _title(ax, labels.title, 32)
    return ax


def legend_height(labels: Sequence[str]) -> float:
    """The inches that a legend of these labels takes under the axes."""
    return 0.19 * -(-len(labels) // _legend_columns(labels))


def _dots(count: int) -> dict[str, Any]:
    return {
        "marker": "o",
        "linestyle": "none",
        "color": INK,
        "markersize": 4.2 if count <= 25 else 3.2 if count <= 150 else 1.8,
        "markeredgewidth": 0,
        "zorder": 3,
        "rasterized": count > _MOST_VECTOR_POINTS,
    }


def _data(ax: "Axes", rows: pd.DataFrame, label: str, look: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Exact values as dots, censored ones as triangles, and published limits as whiskers."""
    keys, dots = {}, _dots(len(rows)) | dict(look or {})
    for side, part in rows.groupby("censored", sort=True):
        marker, name = _CENSORING_MARKS.get(str(side), ("o", label))
        hollow: dict[str, Any] = {"marker": marker, "markerfacecolor": "white", "markeredgewidth": 0.9, "markersize": 5}
        keys[name] = ax.plot(part["time"].to_numpy(), part["observed"], **(dots | hollow if side else dots))[0]
    limited = rows.dropna(subset=["observed_lower", "observed_upper"], how="all")
    if len(limited):
        ends = [limited[f"observed_{end}"].fillna(limited["observed"]) for end in ("lower", "upper")]
        whiskers = {"colors": GREY, "linewidth": 0.6, "rasterized": dots["rasterized"]}
        ax.vlines(limited["time"].to_numpy(), *ends, **whiskers)
        keys["Published limits"] = ax.plot([], [], "|", color=GREY, markersize=9)[0]
    return keys


def _clusters(ax: "Axes", rows: pd.DataFrame, label: str) -> tuple[dict[str, Any], pd.DataFrame]:
    """Every row faintly, and what the line should follow. Also returns the median row of each time, for the bands."""
    faint: dict[str, Any] = _dots(len(rows)) | {"color": GREY, "alpha": 0.6, "markersize": 2.8, "zorder": 2}
    keys = {f"{label}: each cluster": ax.plot(rows["time"].to_numpy(), rows["observed"], **faint)[0]}
    usual = rows.groupby("time", as_index=False).median(numeric_only=True)
    keys["Median, less cluster effects"] = ax.plot(usual["time"].to_numpy(), usual["adjusted"], **_dots(len(usual)))[0]
    return keys, usual


def plot_pool(ax: "Axes", title: str, names: Sequence[str], own: np.ndarray, without_data: np.ndarray) -> "Axes":
    """A forest plot, in order of size. The arrays have a median and two limits for each of the `names`."""
    order, places = np.argsort(own[:, 0], kind="stable"), np.arange(len(names))
    (median, lower, upper), (centre, least, most) = own[order].T, without_data[order].T
    ax.use_sticky_edges = False
    band = ax.barh(places, most - least, 1, least, color=style.FAINT, linewidth=0)
    middle = ax.vlines(centre, places - 0.5, places + 0.5, color=GREY, linewidth=1)
    ax.hlines(places, lower, upper, color=BLUE)
    (points,) = ax.plot(median, places, "o-", color=BLUE, markersize=4, linewidth=0)
    ax.set_yticks(places, [plain(names[index], 24, 1) for index in order], fontsize=style.TEXT_SIZE - 2)
    ax.set_ylim(-0.5, len(names) - 0.5)
    ax.grid(False)
    style.number_axis(ax.xaxis)
    ax.locator_params(axis="x", nbins=6)  # values are read off this axis, which has the whole width
    _title(ax, title)
    _legend(ax, {"Estimate, 95% interval": points, "Typical value": middle, "95% interval without data": band[0]})
    return ax


def _band(ax: "Axes", times: np.ndarray, lower: Any, upper: Any, colour: str, alpha: float) -> Any:
    look: dict[str, Any] = {"color": colour, "alpha": alpha, "rasterized": len(times) > _MOST_VECTOR_POINTS}
    if len(times) > 1 and len(np.unique(times)) == len(times):
        return ax.fill_between(times, lower, upper, linewidth=0, **look)
    return ax.vlines(times, lower, upper, linewidth=5, zorder=1, **look)


def _frame(ax: "Axes", times: np.ndarray, labels: Labels) -> None:
    style.time_axis(ax, times, labels.time_unit)
    style.number_axis(ax.yaxis, labels.as_percent)
    ax.set_ylabel(plain(labels.unit[:1].upper() + labels.unit[1:] or labels.title, 28))
    ax.margins(x=0.02)
    _title(ax, labels.title)


def _title(ax: "Axes", text: str, width: int = 42) -> None:
    ax.set_title(plain(text, width), fontsize=style.TEXT_SIZE + 0.5, fontweight="bold", color=INK)


def _limit(ax: "Axes", essentials: Sequence[pd.Series]) -> None:
    """Start at zero where that is near, and let a huge band run off the plot rather than flatten the rest."""
    values = np.concatenate([part.to_numpy(float) for part in essentials])
    values = values[np.isfinite(values)]
    if not len(values) or not np.abs(values).max() or ax.get_yscale() != "linear":
        return
    least, most, size = values.min(), values.max(), np.abs(values).max()
    bottom, top = ax.get_ylim()
    lowest = ax.dataLim.ymin
    look: dict[str, Any] = {"ha": "right", "color": GREY, "fontsize": style.TEXT_SIZE - 2, "transform": ax.transAxes}
    if top > most + 4 * size:
        bottom, top = max(bottom, lowest - 0.05 * size), most + size
        ax.text(0.99, 0.99, "band goes higher ↑", va="top", **look)
    if lowest < least - 4 * size:
        bottom = least - size
        ax.text(0.99, 0.01, "band goes lower ↓", va="bottom", **look)
    starts_at_zero = lowest >= -0.02 * top and least < 0.7 * most
    ax.set_ylim(-0.02 * top if starts_at_zero else bottom, top)


def _legend_columns(labels: Sequence[str]) -> int:
    """As many as fit, counting eight letters' width for each key and gap."""
    lengths = np.array([len(label) + 8 for label in labels])
    counts = range(min(len(labels), 4), 1, -1)
    return next((n for n in counts if sum(map(max, np.array_split(lengths, n))) <= 66), 1)


def _legend(ax: "Axes", keys: Mapping[str, Any] | Sequence[tuple[str, Any]]) -> None:
    """Under the axes, where it can cover nothing."""
    names, handles = zip(*(keys.items() if isinstance(keys, Mapping) else keys), strict=True)
    legend = ax.legend(
        handles,
        ["-"] * len(names),
        loc="upper center",
        bbox_to_anchor=(0.46, 0),
        borderaxespad=3.9,
        borderpad=0,
        ncols=_legend_columns(names),
        frameon=False,
        fontsize=style.TEXT_SIZE - 1,
        columnspacing=1.2,
        labelspacing=0.35,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(plain(name, 48, 1))  # set late, or a name that begins with "_" would be dropped
