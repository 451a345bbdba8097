"""The local search: the paper's iteration, the default one, and what they share."""
