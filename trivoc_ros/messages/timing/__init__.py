"""The rules of time: which stamps to believe, and which messages belong together."""
