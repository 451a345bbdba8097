"""Where a search may go: bounds, constraints, trust regions and simplices."""
