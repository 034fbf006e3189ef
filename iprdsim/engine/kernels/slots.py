"""Where a particle's numbers are in the `State`."""

from iprdsim.engine.jit.decorators import inline
from iprdsim.engine.jit.pointers import pointer_cast
from iprdsim.engine.state import WIDTH, State

state_at = pointer_cast(State)


@inline
def at(slot: int) -> int:
    """Where a slot's x is in an array of vectors; y and z follow at steps of WIDTH."""
    return (slot >> 4) * (3 * WIDTH) + (slot & 15)


@inline
def position_of(s: State, slot: int) -> tuple[float, float, float]:
    first = at(slot)
    return s.position[first], s.position[first + WIDTH], s.position[first + 2 * WIDTH]
