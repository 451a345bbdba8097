"""rsdist as the optimizer of other frameworks. Each module needs its own optional extra."""
