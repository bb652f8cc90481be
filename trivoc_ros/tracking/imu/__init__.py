"""An IMU: its samples, the filter's process model for them, and whether to believe it."""
