"""Clouds to matches to a verified, refined pose."""
