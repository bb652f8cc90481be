"""Matches to a pose: the search, rigid fits and the verdict."""
