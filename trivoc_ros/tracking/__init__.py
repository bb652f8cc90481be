"""State over a stream of scans: odometry and localisation."""
