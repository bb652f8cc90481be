"""Fits the verdicts' model, and scores each data set with a model that never saw it."""
