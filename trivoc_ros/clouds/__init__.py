"""One cloud made ready, and what can be measured of a pose between two."""
