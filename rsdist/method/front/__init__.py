"""The search for the trade-off front of several objectives."""
