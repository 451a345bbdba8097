"""The gradient phase, with which a search of a large constrained design begins."""
