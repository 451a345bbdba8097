"""The mathematics. NumPy and SciPy only: no I/O, and no import from the rest of rsdist."""
