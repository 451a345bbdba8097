"""What a study has simulated so far: a journal with one writer, its lock, and the run directories."""
