"""The only code that knows how outputs lie on disk; and exports."""
