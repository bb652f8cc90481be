"""The node in every mode under too much load, on real scans."""
