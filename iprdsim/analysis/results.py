"""Analyse outputs, and hold the results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path as FilePath
from typing import Any

from iprdsim.analysis import diagnostics
from iprdsim.analysis.binning import read_bins
from iprdsim.analysis.checks import Check, run_checks
from iprdsim.analysis.diagnostics import Current
from iprdsim.analysis.estimators import Pool, Value, estimate_all
from iprdsim.analysis.gathering import Gathered, Group, gather
from iprdsim.analysis.statistics import UNKNOWN, Estimate
from iprdsim.config import units
from iprdsim.config.quantities import Path, quantities
from iprdsim.config.study import describe_point
from iprdsim.errors import InputError
from iprdsim.storage import layout
from iprdsim.storage.export import with_unit
from iprdsim.storage.reader import StoredRun, read_whole

BINS = 512


@dataclass
class PointResult:
    """Everything is in the units in which results are shown."""

    group: Group
    discard: float
    values: dict[Path, Value]
    checks: list[Check]
    warnings: list[str]
    currents: list[Current] = field(default_factory=list)
    structure: dict[str, Any] | None = None

    def unit(self, path: Path) -> str:
        config = self.group.config
        return config.units.label(quantities(config)[path]) if config.units.physical else ""

    def as_json(self) -> dict[str, Any]:
        tree: dict[str, Any] = {"counts": {}, "reactions": {}}
        for path, value in self.values.items():
            branch = tree
            for part in path[:-1]:
                branch = branch.setdefault(part, {})
            branch[path[-1]] = value if isinstance(value, int) else value.as_json()
        tree["detailed_balance"] = {
            c.name: {"net_flux": c.net.as_json(), "sigmas": c.sigmas, "compatible": c.compatible}
            for c in self.currents
        }
        tree["checks"] = {
            c.key: {"expected": c.expected, "tolerance": c.tolerance, "verdict": c.verdict}
            for c in self.checks
        }
        tree["runs"] = [
            {"path": str(run.path), "status": run.status, "step": run.step, "steps": run.config.steps}
            for run in self.group.runs
        ]
        if self.group.config.units.physical:
            dimensions = quantities(self.group.config).items()
            tree["units"] = {
                ".".join(path): dimension.unit for path, dimension in dimensions if dimension.unit
            }
        extras = {"discard": self.discard, "warnings": self.warnings}
        return tree | extras | ({} if self.structure is None else {"structure": self.structure})


@dataclass
class Analysis:
    gathered: Gathered
    points: list[PointResult]

    @property
    def is_whole(self) -> bool:
        runs = (run for point in self.points for run in point.group.runs)
        return not self.gathered.missing and all(run.status == layout.COMPLETE for run in runs)

    @property
    def warnings(self) -> list[str]:
        return [text for _, text in self.gathered.missing] + [
            f"at {at}: {text}" if (at := describe_point(point.group.parameters)) else text
            for point in self.points
            for text in point.warnings
        ]

    def as_json(self) -> dict[str, Any]:
        whole = {"warnings": self.warnings, "missing_tasks": [number for number, _ in self.gathered.missing]}
        if not self.gathered.is_sweep:
            return self.points[0].as_json() | whole
        return {"points": [{"parameters": p.group.parameters} | p.as_json() for p in self.points]} | whole

    def csv_rows(self) -> Iterator[list[Any]]:
        """One row per point."""
        columns = {path: point.unit(path) for point in self.points for path in point.values}
        counted = {path for path in columns if path[0] == "reactions" and path[-1].startswith("events_")}
        header = [*self.points[0].group.parameters, "replicas"]
        for path, unit in columns.items():
            header += [
                with_unit(".".join(path) + tail, unit) for tail in ("", ".stderr")[: 2 - (path in counted)]
            ]
        yield header
        for point in self.points:
            row = [*point.group.parameters.values(), len(point.group.runs)]
            for path in columns:
                value = point.values.get(path, UNKNOWN)
                row += [value] if isinstance(value, int) else value[: 2 - (path in counted)]
            yield row


def analyze_outputs(paths: Sequence[FilePath], discard: float | str, structure: bool) -> Analysis:
    if discard != "auto" and not (isinstance(discard, int | float) and 0 <= discard < 1):
        raise InputError(f"--discard {discard}: expected a fraction from 0 to below 1, such as 0.1, or auto")
    if not paths:
        raise InputError("name at least one output to analyze")

    def attempt() -> Analysis:
        gathered = gather(paths)
        return Analysis(gathered, [_analyze_point(group, discard, structure) for group in gathered.groups])

    return read_whole(attempt)


def read_pool(runs: list[StoredRun], discard: float) -> Pool:
    found = (read_bins(run, discard, max(32, BINS // len(runs))) for run in runs)
    return Pool([bins for bins in found if bins])


def progress_of(run: StoredRun) -> str | None:
    """How far a run has got, unless it is complete."""
    if run.status == layout.COMPLETE:
        return None
    reached = f"step {run.step:,} of {run.config.steps:,}" if run.step >= 0 else "a step of its warm-up"
    return f"{run.path} {'failed' if run.failure else 'is unfinished: its last checkpoint is'} at {reached}"


def _analyze_point(group: Group, discard: float | str, structure: bool) -> PointResult:
    config = group.config
    warnings = [text for text in map(progress_of, group.runs) if text]
    share = 0.0 if isinstance(discard, str) else discard
    pool = read_pool(group.runs, share)
    if not pool.bins:
        values: dict[Path, Value] = dict.fromkeys(quantities(config), UNKNOWN)
        values |= {path: 0 for path in values if path[0] == "reactions" and path[-1].startswith("events_")}
        return PointResult(group, share, values, run_checks(config, group.number, {}), warnings)
    if discard == "auto":
        share = diagnostics.automatic_discard(config, pool)
        pool = read_pool(group.runs, share)
    stored, dimensions = estimate_all(config, pool), quantities(config)
    values = {
        p: v.scaled(config.units.factor(dimensions[p])) if isinstance(v, Estimate) else v
        for p, v in stored.items()
    }
    per_time = config.units.factor(units.RATE)
    currents = [c._replace(net=c.net.scaled(per_time)) for c in diagnostics.currents(config, pool, stored)]
    warnings += diagnostics.warnings(config, pool, stored)
    result = PointResult(group, share, values, run_checks(config, group.number, values), warnings, currents)
    if structure:
        from iprdsim.analysis.structure import measure_structure

        result.structure = measure_structure(group.runs, share)
    return result
