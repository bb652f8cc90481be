"""The demo, and the rig that runs the node for it, for tests and for benchmarks."""
