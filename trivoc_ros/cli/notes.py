"""Notes for the person at the terminal."""

from __future__ import annotations

import sys


def say(text: str) -> None:
    """A note for a person, kept off standard output. Control characters from files stay text."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)
