"""Running one simulation's command, and ending all that it started."""
