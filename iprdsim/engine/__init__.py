"""numba kernels over explicit state: arrays in, arrays out.

Inside the engine, energies are in kT and times in steps; lengths are the model's.
"""
