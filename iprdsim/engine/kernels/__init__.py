"""The functions that numba compiles. `stepping.dispatch` is the way in."""
