"""What a simulation is given: templates, number formats and files."""
