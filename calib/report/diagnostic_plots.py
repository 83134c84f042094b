"""Plots that show whether a fit and its posterior deserve trust. Callers choose the few panels to draw."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from calib.report.style import (
    BLUE,
    GREY,
    INK,
    PALETTE,
    SKY,
    VERMILION,
    WIDTH,
    new_figure,
    number_axis,
    plain,
    styled,
    time_axis,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_THRESHOLD = 3.841459
_MOST_POINTS = 600


def _panels(
    count: int, columns: int, height: float, left: float = 0.6, top: float = 0.15
) -> tuple["Figure", list["Axes"]]:
    """Margins are fixed, in inches: an automatic layout would take longer than all the drawing."""
    columns = min(columns, count)
    rows, below = -(-count // columns), 0.62
    figure = new_figure(WIDTH, whole := top + rows * (height + below))
    figure.set_layout_engine("none")
    pitch = (WIDTH - 0.25) / columns
    axes = []
    for row, column in (divmod(place, columns) for place in range(count)):
        corner = (column * pitch + left) / WIDTH, (whole - top - row * (height + below) - height) / whole
        axes.append(styled(figure.add_axes((*corner, (pitch - left) / WIDTH, height / whole))))
    return figure, axes


def _value_axis(ax: "Axes", name: str, values: np.ndarray, axis: str = "x", ticks: int = 3) -> None:
    """Logarithmic if the values span orders of magnitude."""
    from matplotlib import ticker

    own = getattr(ax, f"{axis}axis")
    if is_log := _spans_orders(values):
        getattr(ax, f"set_{axis}scale")("log")
    number_axis(own)
    own.set_major_locator(
        ticker.LogLocator(numticks=ticks + 1) if is_log else ticker.MaxNLocator(ticks, steps=[1, 2, 3, 4, 5, 10])
    )
    own.set_minor_locator(ticker.NullLocator())
    own.set_label_text(_short(name, 26))


def _spans_orders(values: np.ndarray) -> bool:
    return bool(len(values) and 0 < 100 * values.min() < values.max())


def _short(name: str, width: int) -> str:
    """Names differ at their ends, where the site or the year is, so the middle is cut."""
    return plain(name if len(name) <= width else f"{name[: width // 2 - 1]}…{name[-width // 2 :]}")


def _in_two_lines(name: str, width: int) -> str:
    if len(name) <= width:
        return plain(name)
    cut = max(name.find("[", 1, width + 1), 0) or max(name.rfind("_", 1, width) + 1, 0) or width
    return f"{plain(name[:cut])}\n{_short(name[cut:], width)}"


def _thinned(count: int, most: int = _MOST_POINTS) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def residual_figure(series: Mapping[str, pd.DataFrame], unit: str) -> "Figure":
    """Tables with `time`, `predicted` and `residual`: against time, against size, and against the normal."""
    figure, (in_time, spare, by_size, normal) = _panels(4, 2, 1.45, top=0.2 + 0.2 * -(-len(series) // 2))
    place = in_time.get_position()
    in_time.set_position((place.x0, place.y0, spare.get_position().x1 - place.x0, place.height))
    spare.remove()
    for index, (name, table) in enumerate(series.items()):
        style: dict[str, Any] = {"color": PALETTE[index], "marker": "os^Dv"[index], "markersize": 3}
        scores = np.sort(table["residual"])
        kept = _thinned(len(table), _MOST_POINTS // len(series))
        rows = table.iloc[kept]
        width = 0.6 if table["time"].is_unique and len(table) <= 150 else 0
        in_time.plot(rows["time"], rows["residual"], linewidth=width, label=_short(name, 26), **style)
        sizes = table["predicted"].rank(pct=True).iloc[kept]
        by_size.plot(100 * sizes, rows["residual"], linewidth=0, **style)
        normal.plot(special.ndtri((kept + 0.5) / len(table)), scores[kept], linewidth=0, **style)
    for ax in (in_time, by_size):
        ax.axhspan(-1.96, 1.96, color=SKY, alpha=0.15, linewidth=0)
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set_ylabel("Residual")
    normal.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    time_axis(in_time, next(iter(series.values()))["time"], unit)
    by_size.set(xlabel="Percentile of the prediction", xticks=[0, 50, 100])
    normal.set_xlabel("Normal quantile")
    _legend(figure, in_time)
    return figure


def _legend(figure: "Figure", ax: "Axes", columns: int = 2) -> None:
    handles, labels = ax.lines, [str(line.get_label()) for line in ax.lines]
    shown = [(handle, label) for handle, label in zip(handles, labels, strict=True) if not label.startswith("_child")]
    figure.legend(*zip(*shown, strict=True), loc="upper center", ncols=columns, frameon=False, borderaxespad=0.1)


def profile_figure(curves: Mapping[str, pd.DataFrame], limits: Mapping[str, Sequence[float]]) -> "Figure":
    """Tables with `value`, `deviance` and `optimum`, and each one's limits."""
    figure, axes = _panels(len(curves), 2, 1.25, left=0.55, top=0.25)
    for place, (ax, (name, curve)) in enumerate(zip(axes, curves.items(), strict=True)):
        best, largest = curve["value"].iloc[curve["deviance"].argmin()], curve["value"].max()
        # A walk towards a bound of zero spans many orders of magnitude, which alone need no log scale.
        span = np.array([best / 4, largest] if best > 1e-8 * largest else [0, largest])
        if _spans_orders(span):
            curve = curve[curve["value"] > best / 1000]
        for _, branch in curve.groupby("optimum"):
            ax.plot(branch["value"], branch["deviance"], color=BLUE, marker="o", markersize=2.5)
        ax.axhline(_THRESHOLD, color=VERMILION, linewidth=1, linestyle="dashed")
        for limit, side, mark in zip(limits[name], (0, 1), ("← open", "open →"), strict=True):
            if np.isfinite(limit):
                ax.plot([limit, limit], [0, _THRESHOLD], color=VERMILION, linewidth=1)
            else:
                ax.text(
                    0.02 + 0.96 * side, 1.02, mark, color=VERMILION, ha=("left", "right")[side], transform=ax.transAxes
                )
        ax.set(ylim=(-0.2, 6), yticks=[0, 2, 4, 6], ylabel="" if place % 2 else "Deviance")
        _value_axis(ax, name, span)
    return figure


def starts_figure(gaps: np.ndarray, same: float) -> "Figure":
    """By how much each start's log-likelihood fell short of the best; infinite for one that failed."""
    from matplotlib import ticker

    figure, (ax,) = _panels(1, 1, 1.9, left=1.05)
    gaps = np.sort(gaps[np.isfinite(gaps)])
    ranks = np.arange(1, len(gaps) + 1)
    for chosen, colour, marker in ((gaps < same, BLUE, "o"), (gaps >= same, VERMILION, "^")):
        ax.plot(ranks[chosen], gaps[chosen], marker, color=colour, markersize=4)
    ax.set_yscale("symlog", linthresh=1)
    top = max(10, 3 * gaps.max())
    powers = 10.0 ** np.arange(0, np.log10(top), -(-np.log10(top) // 5))
    ax.set(ylim=(-0.3, top), yticks=[0, *powers], xlabel="Starts, best first", ylabel="Short of the best fit")
    ax.yaxis.set_major_formatter(
        lambda value, _: f"{value:,.0f}" if value < 1e6 else f"{value:.0e}".replace("+0", "").replace("+", "")
    )
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
    return figure


def prior_figure(draws: Mapping[str, np.ndarray], priors: Mapping[str, np.ndarray]) -> "Figure":
    """Posterior draws, and evenly spaced quantiles of each prior that has any."""
    figure, axes = _panels(len(draws), 2, 1.05, left=0.3, top=0.35)
    for ax, (name, values) in zip(axes, draws.items(), strict=True):
        ends = np.quantile(values, [0.002, 0.998])
        forward, back = (np.log, np.exp) if _spans_orders(ends) else (np.asarray, np.asarray)
        first, last = forward(ends)
        margin = 0.4 * (last - first) or 1.0
        quantiles = priors.get(name, np.array([-np.inf, np.inf]))
        with np.errstate(divide="ignore"):  # on the log scale, a prior that reaches below zero has no lower end
            lowest, highest = forward(quantiles[[0, -1]].clip(0 if forward is np.log else -np.inf))
        edges = back(np.linspace(min(first, max(first - margin, lowest)), max(last, min(last + margin, highest)), 36))
        ax.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, color=SKY)
        ax.plot([], [], color=SKY, linewidth=8, label="Posterior")
        ax.plot([], [], color=INK, linewidth=1.2, label="Prior")
        if name in priors:
            shares = np.diff(np.interp(edges, quantiles, np.linspace(0, 1, len(quantiles))))
            ax.plot((edges[1:] + edges[:-1]) / 2, shares, color=INK, linewidth=1.2, clip_on=False)
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        _value_axis(ax, name, ends)
    _legend(figure, axes[0])
    return figure


def predictive_figure(panels: Sequence[tuple[str, Any, np.ndarray, np.ndarray]], unit: str) -> "Figure":
    """Each panel is a title, times, the observed values, and simulated ones (count, rows)."""
    figure, axes = _panels(len(panels), 1, 1.25, left=1.0, top=0.3)
    for ax, (title, times, observed, simulated) in zip(axes, panels, strict=True):
        kept = _thinned(len(observed), 300)
        times, simulated = times[kept], simulated[:, kept]
        low, lower, upper, high = np.quantile(simulated, [0.025, 0.25, 0.75, 0.975], axis=0)
        for below, above in ((low, high), (lower, upper)):
            if len(kept) > 2 and len(np.unique(times)) == len(times):
                ax.fill_between(times, below, above, color=SKY, alpha=0.4, linewidth=0)
            else:
                ax.vlines(times, below, above, color=SKY, alpha=0.4, linewidth=5)
        ax.plot(times, observed[kept], "o", color=INK, markersize=3)
        # Wide priors can reach values that would flatten the data into a line.
        span = np.abs(observed).max() or 1
        bottom = max(min(low.min(), observed.min()), observed.min() - 2 * span)
        top = min(max(high.max(), observed.max()), observed.max() + 2 * span)
        margin = 0.06 * (top - bottom) or 1
        ax.set_ylim(bottom - margin, top + margin)
        time_axis(ax, times, unit)
        _value_axis(ax, "", np.zeros(0), "y", 4)
        ax.set_title(_short(title, 48), loc="left", fontsize=10, y=1, pad=3)
        if ax is not axes[-1]:
            ax.set_xlabel("")
    return figure


def trace_figure(traces: Mapping[str, np.ndarray], captions: Mapping[str, str], thinning: int) -> "Figure":
    """Paths (steps, ensembles, walkers), with a colour for each ensemble."""
    figure, axes = _panels(len(traces), 1, 0.85, left=0.9, top=0.3)
    for ax, (name, paths) in zip(axes, traces.items(), strict=True):
        kept = _thinned(len(paths), 100)
        for ensemble in range(paths.shape[1]):
            ax.plot(kept * thinning, paths[kept, ensemble], color=PALETTE[ensemble], linewidth=0.6, alpha=0.8)
        _value_axis(ax, "", paths.ravel(), "y")
        ax.margins(x=0)
        ax.set_title(f"{_short(name, 20)}: {captions[name]}", loc="left", fontsize=10, y=1, pad=3)
    axes[-1].set_xlabel("Step")
    return figure


def pair_figure(draws: pd.DataFrame) -> "Figure":
    """Every pair of the columns, as a lower triangle."""
    names, size = list(draws.columns), draws.shape[1] - 1
    draws = draws.iloc[:_MOST_POINTS]
    figure = new_figure(WIDTH, whole := 3.3 if size == 1 else 4.6)
    figure.set_layout_engine("none")
    grid = figure.add_gridspec(
        size, size, left=1.1 / WIDTH, right=0.95, bottom=0.7 / whole, top=0.97, wspace=0.2, hspace=0.12
    )
    for row, upright in enumerate(names[1:]):
        for column, across in enumerate(names[: row + 1]):
            ax = styled(figure.add_subplot(grid[row, column]))
            ax.plot(
                draws[across],
                draws[upright],
                ".",
                color=BLUE,
                alpha=0.3,
                markersize=4,
                markeredgewidth=0,
                rasterized=True,
            )
            for axis, name, is_outer in (("x", across, row == size - 1), ("y", upright, column == 0)):
                _value_axis(ax, "", draws[name].to_numpy(), axis, 2 if size > 2 and axis == "x" else 3)
                own = getattr(ax, f"{axis}axis")
                if is_outer:
                    own.set_label_text(_in_two_lines(name, 45 // size))
                else:
                    own.set_tick_params(label1On=False)
            ax.grid(visible=False)
    return figure
