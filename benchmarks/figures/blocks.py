"""The parts of a page that are generated.

    <!-- figures clouds.speed: the machine that measured it -->
    | a table |
    <!-- end -->

A block that is named for a section alone says, for the reader, what measured its tables.
"""

from __future__ import annotations

import re
from typing import NamedTuple

BLOCK = re.compile(r"<!-- figures ([\w.]+)(?:: ([^\n]*))? -->\n(.*?)<!-- end -->", re.DOTALL)


class Block(NamedTuple):
    name: str
    machine: str
    text: str


def blocks_of(page: str) -> list[Block]:
    return [Block(name, machine, text.strip()) for name, machine, text in BLOCK.findall(page)]


def with_block(page: str, block: Block) -> str:
    """The page with `block` in place of the one of that name, if it has one."""
    label = f"{block.name}: {block.machine}" if block.machine else block.name
    # Without the empty lines, some renderers take a marker for a row of the table.
    written = f"<!-- figures {label} -->\n\n{block.text}\n\n<!-- end -->"
    return BLOCK.sub(lambda found: written if found[1] == block.name else found[0], page)


def machine_note(page: str, section: str) -> Block:
    """Tables can be measured one at a time, so a section may have several machines."""
    places: dict[str, list[str]] = {}
    tables = [block for block in blocks_of(page) if block.name.startswith(f"{section}.")]
    for place, table in enumerate(tables, 1):
        if table.machine:
            places.setdefault(table.machine, []).append(str(place))
    lines = []
    for machine, own in places.items():
        some = f"Table{'s' * (len(own) > 1)} {', '.join(own)} of this section: measured"
        lines.append(f"*{'Measured' if len(own) == len(tables) else some} on {machine}.*")
    return Block(section, "", "\n".join(lines))
