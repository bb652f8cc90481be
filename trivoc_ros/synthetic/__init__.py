"""Generated data with exact truth, for demos, tests and benchmarks."""
