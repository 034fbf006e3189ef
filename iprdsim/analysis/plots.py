"""Figures of one analysis. Each is narrow enough to be read on a phone."""

import math
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler

from iprdsim.analysis.binning import read_bins
from iprdsim.analysis.results import Analysis, PointResult
from iprdsim.analysis.statistics import Estimate
from iprdsim.analysis.tables import headline_paths, show, state_meanings
from iprdsim.config import units
from iprdsim.config.quantities import state_names
from iprdsim.config.schema import Config
from iprdsim.config.units import Dimension
from iprdsim.storage.reader import Frame

Named = tuple[str, str, Figure]  # file stem, caption, figure

# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999"]
MOST_CURVES = 16
MOST_DRAWN = 5000

STYLE: Any = {
    "text.parse_math": False,  # names from a config stay text
    "axes.prop_cycle": cycler(linestyle=["-", "--"]) * cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 150,
    "svg.hashsalt": "iprdsim",
}


def styled() -> Any:
    return matplotlib.rc_context(STYLE)


def logarithmic(axes: Axes, which: str) -> None:
    """Log scales with plain labels, since the usual ones need math text."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        low, high = axis.get_view_interval()
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(
            lambda x, _, few=high < 8 * low: f"{x:g}" if few and f"{x:e}"[0] in "2357" else ""
        )


def _label(config: Config, title: str, dimension: Dimension) -> str:
    return f"{title} [{config.units.label(dimension) or 'reduced'}]" if dimension.unit else title


def _axes(x: str, y: str) -> tuple[Figure, Axes]:
    figure = Figure((4.6, 3.2))
    return figure, figure.add_subplot(xlabel=x, ylabel=y)


def _legend(figure: Figure, entries: dict[str, Any]) -> None:
    """Above the axes, where it cannot cover data."""
    labels = [name if len(name) < 40 else name[:38] + "…" for name in entries]
    if labels:
        columns = max(1, min(4, 44 // (max(map(len, labels)) + 6)))
        figure.legend(list(entries.values()), labels, loc="outside upper center", ncols=columns, fontsize=9)
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / columns))


def _curves(x: Any, curves: dict[str, Any], x_label: str, y_label: str) -> Figure:
    figure, axes = _axes(x_label, y_label)
    lines = {}
    for name, curve in list(curves.items())[:MOST_CURVES]:
        value, error = (np.array(curve[key], float) for key in ("value", "stderr"))
        (lines[name],) = axes.plot(x, value, marker="." if len(value) < 30 else "")
        axes.fill_between(
            x, value - error, value + error, color=lines[name].get_color(), alpha=0.25, linewidth=0
        )
    _legend(figure, lines)
    return figure


def point_figures(point: PointResult) -> Iterator[Named]:
    config = point.group.config
    yield from _time_series(point)
    if config.states:
        figure = Figure((4.6, 4.6))
        draw_fluxes(figure.add_subplot(), point)
        yield (
            "fluxes",
            f"{_label(config, 'Fluxes between states', units.RATE)}. Widths compare within a pair of arrows.",
            figure,
        )
    if point.structure:
        yield from _structure(config, point.structure)
    if (frame := point.group.runs[0].last_frame()) and len(frame.id):
        figure, axes = _axes(_label(config, "x", units.LENGTH), _label(config, "y", units.LENGTH))
        figure.set_figheight(4.3)
        entries, note = draw_particles(axes, config, frame)
        _legend(figure, entries)
        yield (
            "snapshot",
            f"The particles at step {frame.step:,}, seen along z, at their true radii.{note}",
            figure,
        )


def _time_series(point: PointResult) -> Iterator[Named]:
    config, bins = point.group.config, read_bins(point.group.runs[0], 0, 150)
    if bins is None or not bins["time"].all():
        return
    time, end = bins["start"] + bins["time"] / 2, bins["start"][-1] + bins["time"][-1]
    counts = dict(zip(config.species, (bins["count_integrals"] / bins["time"][:, None]).T, strict=True))
    panels = {"counts": (counts, "particles")}
    for name, dimension in (("energy", units.ENERGY), ("pressure", units.PRESSURE)):
        if bins[name].any():
            panels[name] = (
                {name: bins[name] / bins["samples"] * config.units.factor(dimension)},
                _label(config, name, dimension),
            )
    for name, (series, label) in panels.items():
        figure, axes = _axes(_label(config, "time", units.TIME), label)
        entries: dict[str, Any] = {
            key: axes.plot(time, values)[0] for key, values in list(series.items())[:MOST_CURVES]
        }
        shade = axes.axvspan(0, point.discard * end, color="0.88", zorder=0)
        axes.set_xlim(0, end)
        axes.locator_params("x", nbins=6)
        _legend(figure, entries | {"(discarded)": shade})
        yield name, f"{name.capitalize()} of the first run, averaged in {len(time)} bins.", figure


def draw_fluxes(axes: Axes, point: PointResult) -> None:
    """States on a ring, with a pair of arrows wherever there were transitions."""
    names = state_names(point.group.config)
    angles = math.pi * 3 / 4 + 2 * math.pi * np.arange(len(names)) / len(names)
    places = dict(zip(names, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    flux = {
        path[2:]: v
        for path, v in point.values.items()
        if path[:2] == ("states", "flux") and isinstance(v, Estimate)
    }
    for (name, place), meaning in zip(places.items(), state_meanings(point.group.config), strict=True):
        axes.text(
            place[0],
            place[1],
            name,
            ha="center",
            va="center",
            size=13,
            bbox={"boxstyle": "circle", "fc": "0.92", "ec": "0.3"},
        )
        axes.text(
            place[0] * 1.1, place[1] + math.copysign(0.2, place[1]), meaning, ha="center", va="center", size=9
        )
    strongest = sorted(flux, key=lambda key: -(flux[key].value or 0))[:12]
    for i, j in (key for key in strongest if flux[key].value):
        along = (places[j] - places[i]) / np.linalg.norm(places[j] - places[i])
        side, colour = np.array([along[1], -along[0]]), COLOURS[int(i) > int(j) and 5]
        width = 4 * (flux[i, j].value or 0) / max(flux[i, j].value or 0, flux[j, i].value or 0)
        ends = places[i] + 0.15 * along + 0.035 * side, places[j] - 0.15 * along + 0.035 * side
        axes.annotate(
            "", ends[1], ends[0], arrowprops={"arrowstyle": "-|>", "lw": max(width, 0.5), "color": colour}
        )
        turn = (math.degrees(math.atan2(along[1], along[0])) + 89) % 180 - 89
        spot = (ends[0] + ends[1]) / 2 + 0.085 * side
        axes.text(
            spot[0],
            spot[1],
            show(flux[i, j]),
            rotation=turn,
            ha="center",
            va="center",
            size=8.5,
            color=colour,
        )
    reach = 1.05 if len(names) == 4 else 1.35
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.axis("off")


def draw_particles(axes: Axes, config: Config, frame: Frame) -> tuple[dict[str, Any], str]:
    """Returns legend entries, and a note on anything left out."""
    order, box = np.argsort(frame.position[:, 2])[-MOST_DRAWN:], config.system.box
    radii = np.array([species.radius or 0 for species in config.species.values()])
    present = np.unique(frame.species[order])
    note = f" Only the nearest {MOST_DRAWN:,} are drawn." * (len(frame.id) > MOST_DRAWN)
    if (radii[present] < (dot := max(box[:2]) / 200)).any():
        note += " Those with no radius, or too small to see, are drawn as dots."
    size = 2 * np.maximum(radii, dot)[frame.species[order]]
    colours = [COLOURS[kind % len(COLOURS)] for kind in frame.species[order]]
    style: Any = {
        "facecolors": colours,
        "edgecolors": "0.15",
        "linewidths": 0.3,
        "rasterized": len(order) > 300,
    }
    axes.add_collection(
        EllipseCollection(
            size,
            size,
            0,
            units="xy",
            offsets=frame.position[order, :2],
            offset_transform=axes.transData,
            **style,
        )
    )
    axes.set(xlim=(-box[0] / 2, box[0] / 2), ylim=(-box[1] / 2, box[1] / 2), aspect="equal")
    axes.spines[:].set_visible(True)
    names = list(config.species)
    return {
        names[n]: Line2D([], [], marker="o", ls="", color=COLOURS[n % len(COLOURS)])
        for n in present[:MOST_CURVES]
    }, note


def _structure(config: Config, structure: dict[str, Any]) -> Iterator[Named]:
    length, time = _label(config, "r", units.LENGTH), _label(config, "time", units.TIME)
    band = f"From {structure['frames']:,} frames; bands are one standard error."
    rdf, msd = structure["rdf"], structure["msd"]
    pairs = {
        f"{a}–{b}": curve for a, row in rdf["g"].items() for b, curve in row.items() if any(curve["value"])
    }
    if pairs and structure["frames"] >= 4:
        yield "rdf", f"Pair correlation. {band}", _curves(rdf["r"], pairs, length, "g(r)")
    for number, (name, profile) in enumerate(structure["profiles"].items()):
        uneven = (
            number > 2
            or not config.system.periodic[number]
            or (config.fields and len(structure["profiles"]) == 3)
        )
        if uneven and structure["frames"] >= 4:
            x = length if number > 2 else _label(config, name, units.LENGTH)
            figure = _curves(
                profile["position"], profile["density"], x, _label(config, "density", units.CONCENTRATION)
            )
            yield f"density-{number}", f"Density {'round' if number > 2 else 'along'} {name}. {band}", figure
    moving = {name: curve for name, curve in msd["species"].items() if any(curve["value"])}
    if len(msd["time"]) > 2 and moving:
        figure = _curves(msd["time"], moving, time, _label(config, "MSD", units.AREA))
        logarithmic(figure.axes[0], "xy")
        yield "msd", f"Mean squared displacement. {band}", figure
    if lives := {name: life for name, life in structure["lifetimes"].items() if life["ended"] >= 10}:
        figure, axes = _axes(_label(config, "lifetime", units.TIME), "complexes per bin")
        entries = {
            name: axes.stairs(life["histogram"], life["edges"], lw=1.5) for name, life in lives.items()
        }
        logarithmic(axes, "x")
        _legend(figure, entries)
        yield "lifetimes", "Lifetimes of complexes, in bins of equal ratio.", figure


def sweep_figures(analysis: Analysis) -> Iterator[Named]:
    """Against the key with the most values; one curve for each combination of the independent others."""
    points, config = analysis.points, analysis.points[0].group.config
    parameters = [point.group.parameters for point in points]
    key = max(parameters[0], key=lambda name: len({str(one[name]) for one in parameters}))
    others = [
        name
        for name in parameters[0]
        if len({(str(p[key]), str(p[name])) for p in parameters}) > len({str(p[key]) for p in parameters})
    ]
    numeric = all(isinstance(one[key], int | float) for one in parameters)
    for number, path in enumerate(headline_paths(config)):
        title = ".".join(path[-2:])
        figure, axes = _axes(
            key, f"{title} [{points[0].unit(path) or 'reduced'}]" if path[-1] != "pi_ratio" else title
        )
        series: dict[str, list[Any]] = {}
        for point, one in zip(points, parameters, strict=True):
            if isinstance(value := point.values.get(path), Estimate) and value.value is not None:
                label = ", ".join(f"{name.rpartition('.')[2]} = {one[name]}" for name in others)
                series.setdefault(label, []).append(
                    (one[key] if numeric else str(one[key]), value.value, value.stderr or 0)
                )
        columns: dict[str, Any] = {
            label: list(zip(*(sorted(rows) if numeric else rows), strict=True))
            for label, rows in series.items()
        }
        entries = {
            label: axes.errorbar(*data, marker="o", capsize=2)
            for label, data in list(columns.items())[:MOST_CURVES]
        }
        for column, name in enumerate("xy"):
            values = [row[column] for rows in series.values() for row in rows]
            if values and (column or numeric) and 0 < 20 * min(values) < max(values):
                logarithmic(axes, name)
        if not numeric:
            axes.tick_params("x", rotation=30)
        _legend(figure, entries if others else {})
        if any(row[1] for rows in series.values() for row in rows):
            yield f"sweep-{number}", f"{title} over the sweep; bars are one standard error.", figure
