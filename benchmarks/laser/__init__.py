"""2D lasers, on real logs with reference poses."""
