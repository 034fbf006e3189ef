"""The simulation itself: compiled kernels over explicit state, arrays in and arrays out.

Inside the engine, energies are in kT and times in steps; lengths are the model's. Only `kernels` and `jit`
import numba, and a run that finds its machine code in the cache imports neither.
"""
