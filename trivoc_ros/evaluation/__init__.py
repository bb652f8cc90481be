"""Replaying a recording from a program, and scoring the run against a reference."""
