"""The whole box: even samples of it, one model of all its runs, and the global search."""
