"""Judge the time step."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from iprdsim.config import units
from iprdsim.config.problems import Problem
from iprdsim.model import geometry
from iprdsim.model.pairs import Pair
from iprdsim.model.system import Model

# Bounds on D·U″·τ/kT. At these, mean pair energies are off by about 1 % (docs/time-step.md).
PAIR_BOUND = {"euler": 0.04, "leimkuhler_matthews": 0.35}
FIELD_BOUND = {"euler": 0.1, "leimkuhler_matthews": 0.5}
UNSTABLE = 2.0
STEP_PER_RANGE = 0.25
SINK_BOUND = 0.2
MOST_PROPOSALS = 1e9


class Limit(NamedTuple):
    """The longest advisable step for one reason, and whether the second integrator would lengthen it."""

    longest: float
    reason: str
    stiffness: bool = False


@lru_cache(maxsize=1024)
def curvatures(pair: Pair) -> tuple[float, float]:
    """|U″| [kT/length²]: its Boltzmann average where U repels, and its peak below 10 kT."""
    r = np.linspace(0, pair.reach, 1001)[1:]
    energy, force = pair.evaluate(r)
    curvature, height = np.abs(np.gradient(force, r)), energy - energy.min()
    weights = r**2 * np.exp(-height) * (force > 0 if (force > 0).any() else 1) + 1e-300
    return float(np.average(curvature, weights=weights)), float(curvature[height <= 10].max())


def step_length(diffusion: float, timestep: float) -> float:
    """σ = √(2Dτ) [length]: the spread of one step along one axis."""
    return math.sqrt(2 * diffusion * timestep)


def _step_limit(diffusion: float, length: float) -> float:
    return (STEP_PER_RANGE * length / step_length(diffusion, 1)) ** 2


def _field_rates(model: Model) -> Iterator[tuple[str, str, float]]:
    """D·k/kT [1/time] for each field and species."""
    for species in model.species:
        for name in model.fields_on(species):
            if rate := model.config.diffusion(species) * model.field_row(name)[geometry.STIFFNESS]:
                yield name, species, float(rate)


def limits(model: Model, integrator: str) -> Iterator[Limit]:
    config = model.config
    for a, b, pair in model.interacting():
        if diffusion := config.diffusion(a) + config.diffusion(b):
            which = f"potentials.{pair.sources[0]} between {a} and {b}"
            typical, peak = (max(diffusion * value, 1e-300) for value in curvatures(pair))
            yield Limit(PAIR_BOUND[integrator] / typical, f"the stiffness of {which}", stiffness=True)
            yield Limit(UNSTABLE / 2 / peak, f"the hard core of {which}")
            yield Limit(_step_limit(diffusion, pair.reach), f"the range of {which}")
    for name, species, rate in _field_rates(model):
        yield Limit(FIELD_BOUND[integrator] / rate, f"the stiffness of fields.{name} on {species}", True)
    # A reversible reaction keeps its equilibrium and its rates at any step; a one-way sink does not.
    for name, reaction in config.reactions.items():
        rate, diffusion = (
            model.calibrated[name].lambda_on,
            sum(map(config.diffusion, reaction.equation.reactants)),
        )
        if not reaction.equation.reversible and len(reaction.equation.reactants) == 2 and rate and diffusion:
            yield Limit(SINK_BOUND / rate, f"lambda*tau of reactions.{name}")
            yield Limit(_step_limit(diffusion, reaction.radius or 0), f"the radius of reactions.{name}")


def longest_step(model: Model, integrator: str) -> Limit:
    return min(limits(model, integrator), default=Limit(math.inf, ""))


def rounded_down(value: float) -> float:
    """To one significant digit."""
    power = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return math.floor(value / power + 1e-9) * power


def timestep_warning(model: Model) -> str | None:
    run, show = model.config.run, model.config.units.show
    limit = longest_step(model, run.integrator)
    if not run.timestep or run.timestep <= limit.longest * (1 + 1e-6):
        return None
    advice = f"use {show(rounded_down(limit.longest), units.TIME)} or less"
    if limit.stiffness and run.integrator == "euler":
        longer = rounded_down(longest_step(model, "leimkuhler_matthews").longest)
        advice += (
            f', or run.integrator = "leimkuhler_matthews", which is good up to {show(longer, units.TIME)}'
        )
    step = show(run.timestep, units.TIME)
    return f"the time step {step} is too long for {limit.reason} and biases results; {advice}"


def impossible_steps(model: Model) -> Iterator[Problem]:
    """At D·k·τ/kT ≥ 2 each step in a field overshoots further, and walls or wrapping would hide it."""
    for channel in model.channels:
        if (proposals := channel.rate * (model.config.run.timestep or 0)) > MOST_PROPOSALS:
            yield Problem(
                ("reactions", list(model.calibrated)[channel.reaction]),
                f"has lambda*tau = {proposals:.2g}, above the limit of {MOST_PROPOSALS:g}; check its units",
            )
    for name, species, rate in _field_rates(model):
        if rate * (model.config.run.timestep or 0) >= UNSTABLE:
            step = model.config.units.show(
                rounded_down(FIELD_BOUND[model.config.run.integrator] / rate), units.TIME
            )
            yield Problem(
                ("fields", name, "force_constant"),
                f"makes the step unstable for {species}; soften it, or use a time step of {step}",
            )
