"""What the kernels need of numba that it lacks: SIMD lanes, raw memory and a faster compile."""
