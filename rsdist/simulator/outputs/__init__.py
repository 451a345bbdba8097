"""Reading numbers from what a simulation wrote."""
