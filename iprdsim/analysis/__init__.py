"""Stored data to estimates, checks, tables and plots. Nothing here imports numba."""
