"""TOML to a validated, frozen description: units, overrides and sweeps."""
