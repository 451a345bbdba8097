"""Following a simulation while it runs, and ending one that is hopeless."""
