"""One LiDAR's mounting in another, from scans that both took at about the same time."""
