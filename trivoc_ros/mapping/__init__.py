"""Many scans or frames to one map."""
