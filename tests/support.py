"""Configs and helpers that many tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import tomli_w

import iprdsim

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "configs" / "reference"
COMMAND = [sys.executable, "-m", "iprdsim"]
LM = "leimkuhler_matthews"

POTENTIALS = {
    "harmonic_repulsion": {"force_constant": 5, "distance": 1.5},
    "harmonic_well": {"force_constant": 8, "distance": 1, "depth": 1.2, "cutoff": 2},
    "lennard_jones": {"epsilon": 0.8, "sigma": 1, "cutoff": 2},
    "wca": {"epsilon": 1, "sigma": 1.2},
    "screened_coulomb": {"strength": 2, "screening_length": 0.8, "cutoff": 2},
    "table": {"r": [0, 0.5, 1, 1.25, 1.5, 2], "U": [4, 2, 0, -0.8, -0.5, 0]},
}


def potential(kind, between=("A", "B"), **changes):
    return (
        {"kind": kind, "between": between if between == "all" else list(between)} | POTENTIALS[kind] | changes
    )


def species(diffusion=1, **counts):
    return {name: {"diffusion": diffusion, "count": count} for name, count in counts.items()}


def config(box, species, timestep, steps, reactions=None, periodic=True, run=None, **tables):
    """A config as TOML data. `reactions` maps equations to their keys; they are named r0, r1 and so on."""
    named = {f"r{n}": {"equation": text} | keys for n, (text, keys) in enumerate((reactions or {}).items())}
    return {
        "system": {"box": box, "periodic": periodic},
        "species": species,
        "reactions": named,
        "run": {"timestep": timestep, "steps": steps, "seed": 1} | (run or {}),
    } | tables


def mixture(count=40, box=8, steps=2000, **more):
    """A small crowded mixture with fast reactions."""
    kinds = {name: {"diffusion": 1, "radius": 0.6, "count": count} for name in "AB"}
    return config(
        box,
        kinds | {"C": {"diffusion": 0.8, "radius": 0.8}},
        1e-3,
        steps,
        {"A + B <-> C": {"K_d": 0.05, "k_off": 5, "radius": 1.3}},
        potentials={"soft": {"kind": "harmonic_repulsion", "between": "all", "force_constant": 10}},
        **{"output": {"observe_every": 20, "trajectory_every": 100}} | more,
    )


def write(folder, data, name="model"):
    path = folder / f"{name}.toml"
    path.write_text(tomli_w.dumps(data), encoding="utf-8")
    return path


def simulate(folder, data, name="model", overrides=(), **options):
    study = iprdsim.load(write(folder, data, name), overrides)
    return iprdsim.run(study, folder / f"{name}.h5md", **{"threads": 1} | options)


def measure(folder, data, name="model", **options):
    return iprdsim.analyze(simulate(folder, data, name), **options)


def cli(*arguments, status=0, **options):
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stderr
    return result


def assert_near(estimate, expected, within):
    """Agreement to four standard errors, which must themselves be no more than the share `within`."""
    value, stderr = estimate["value"], estimate["stderr"]
    assert 4 * stderr <= within * abs(expected), f"{value} ± {stderr} is too noisy to test {expected}"
    assert abs(value - expected) <= 4 * stderr, f"{value} ± {stderr}, expected {expected}"


def mean_of(values):
    return {"value": np.mean(values), "stderr": np.std(values, ddof=1) / np.sqrt(len(values))}


def contents(path):
    """All of an output's data, as bytes by name."""
    output = iprdsim.open_output(path)
    tables = {"samples": output.samples(), "events": output.events()}
    found = {
        f"{table}/{name}": values for table, columns in tables.items() for name, values in columns.items()
    }
    for n, frame in enumerate(output.frames()):
        found |= {f"frame {n}/{name}": values for name, values in frame._asdict().items()}
    return {name: np.asarray(values).tobytes() for name, values in found.items()}


def assert_same_data(first, second):
    a, b = contents(first), contents(second)
    assert not [name for name in a.keys() | b.keys() if a.get(name) != b.get(name)]
