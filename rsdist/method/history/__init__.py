"""What is known: the declared problem, the requests, the runs and their ranking."""
