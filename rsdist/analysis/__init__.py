"""What the runs and the model say about the optimum, as numbers."""
