"""Where a pose may join the TF tree. tf2 gives a frame one parent, and forgets the one before."""

from __future__ import annotations

from trivoc_ros.errors import InputError
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.messages.outcome import Link


class SecondParentError(InputError):
    """The link would cut a frame off the parent that it has."""

    def __init__(self, cause: str, parent: str = "") -> None:
        super().__init__(cause)
        self.parent = parent  # the one that another publisher moves it in, if that is the cause


def route(tree: FrameTree, link: Link, stamp: int) -> Link:
    """`link`, or the same pose given to the root of the rigid body that its child is a part of."""
    root = tree.rigid_root(link.child)
    if root in tree.ancestry(link.parent):
        raise SecondParentError(f"TF joins '{link.parent}' and '{link.child}' already")
    parent = tree.moving_parent(root, stamp)
    # A link that was asked for by both its names only competes with the other publisher's.
    if parent and (parent, root) != (link.parent, link.child):
        mounted = "" if root == link.child else f"'{link.child}' is mounted on '{root}', and "
        raise SecondParentError(f"{mounted}'{root}' has the parent '{parent}' already", parent)
    if root == link.child:
        return link
    return Link(link.parent, root, link.transform @ tree.lookup(link.child, root, stamp))
