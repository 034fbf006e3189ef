"""The physics in plain NumPy and SciPy: potentials, reactions and calibration. Energies are in kT."""
