"""Runs the benchmarks and writes their tables into the docs."""
