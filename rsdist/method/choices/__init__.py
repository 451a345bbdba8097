"""The local search when some variables are choices."""
