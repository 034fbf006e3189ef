"""The samples and events that the kernels have written, in the model's own terms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from iprdsim.engine.arrays import Arrays
from iprdsim.engine.state import EVENT_NUMBERS, EVENT_PLACES, SAMPLE_HEAD, State
from iprdsim.engine.tables import ordered_channels
from iprdsim.model.system import Model

BUFFER_BYTES = 2_000_000


class Buffers:
    def __init__(self, s: State, model: Model) -> None:
        self.state, self.model = s, model
        self._channels, self._timestep = ordered_channels(model), model.config.run.timestep or 0.0
        s.tally_size = s.vacant + 3 * s.channel_count + s.state_count * (1 + s.state_count)
        self._sample_size = SAMPLE_HEAD + s.vacant + s.tally_size
        s.sample_capacity = BUFFER_BYTES // (8 * self._sample_size) + 2
        s.event_capacity = BUFFER_BYTES // (8 * (EVENT_NUMBERS + EVENT_PLACES))
        s.allocate({"tally": s.tally_size, "samples": (s.sample_capacity + 1) * self._sample_size})
        s.allocate(
            {
                "event_numbers": s.event_capacity * EVENT_NUMBERS,
                "event_places": s.event_capacity * EVENT_PLACES,
            }
        )

    def take_samples(self) -> Arrays:
        """Empty the buffer of samples, into the model's units and its order of reactions."""
        s, config = self.state, self.model.config
        rows = s.samples[: s.sample_count * self._sample_size].reshape(-1, self._sample_size).copy()
        s.sample_count = 0
        sizes = [SAMPLE_HEAD, s.vacant, s.vacant, *[s.channel_count] * 3, s.state_count]
        head, counts, integrals, exposure, proposals, events, occupancy, transitions = np.split(
            rows, np.cumsum(sizes), 1
        )
        step, energy, virial = head.T
        kT = config.system.thermal_energy
        return {
            "step": step.astype(np.int64),
            "time": step * self._timestep,
            "energy": energy * kT,
            "pressure": pressure(counts.sum(axis=1), virial, kT, config.system.volume),
            "counts": counts.astype(np.int64),
            "count_integrals": integrals * self._timestep,
            "exposure": self._by_reaction(exposure) * self._timestep,
            "proposals": self._by_reaction(proposals).astype(np.int64),
            "events": self._by_reaction(events).astype(np.int64),
            "state_time": occupancy * self._timestep,
            "transitions": transitions.reshape(len(rows), s.state_count, s.state_count).astype(np.int64),
        }

    def take_events(self) -> Arrays:
        s = self.state
        numbers = s.event_numbers[: s.event_count * EVENT_NUMBERS].reshape(-1, EVENT_NUMBERS).copy()
        places = s.event_places[: s.event_count * EVENT_PLACES].reshape(-1, EVENT_PLACES).copy()
        s.event_count = 0
        return {
            "step": numbers[:, 0] + 1,
            "time": (numbers[:, 0] + places[:, 0]) * self._timestep,
            "reaction": np.array([c.reaction for c in self._channels], np.int32)[numbers[:, 1]],
            "direction": np.array([-1 if c.backward else 1 for c in self._channels], np.int8)[numbers[:, 1]],
            "position": places[:, 1:],
            "reactants": self._as_written(numbers[:, 1], numbers[:, 2:4], "reactants"),
            "products": self._as_written(numbers[:, 1], numbers[:, 4:6], "products"),
        }

    @property
    def are_filling(self) -> bool:
        s = self.state
        return 2 * s.event_count > s.event_capacity or 2 * s.sample_count > s.sample_capacity

    def _by_reaction(self, per_channel: NDArray[Any]) -> NDArray[Any]:
        """[sample, reaction, direction], forward first."""
        table = np.zeros((len(per_channel), len(self.model.calibrated), 2))
        for column, channel in enumerate(self._channels):
            table[:, channel.reaction, int(channel.backward)] = per_channel[:, column]
        return table

    def _as_written(self, channels: NDArray[Any], ids: NDArray[Any], side: str) -> NDArray[Any]:
        """Put ids in the order of the user's equation, which a channel may have swapped."""
        equations = [reaction.equation for reaction in self.model.config.reactions.values()]
        swapped = [getattr(c, side) not in equations[c.reaction][:2] for c in self._channels]
        return np.where(np.array(swapped, bool)[channels, None], ids[:, ::-1], ids)


def pressure(particles: Any, virial: Any, kT: float, volume: float) -> Any:
    """P = (N kT + ⅓ Σ r·F) / V  [energy/length³], with the virial Σ r·F in kT."""
    return (particles + virial / 3) * kT / volume
