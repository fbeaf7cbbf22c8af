"""A spanning tree, and the routes along it."""

import functools
from dataclasses import dataclass

Link = tuple[int, int]


@dataclass(frozen=True)
class Tree:
    """A rooted tree of APs.

    Attributes:
        parents: Each AP's next hop towards the root. The root has None.

    >>> tree = Tree((1, None, 1, 2))
    >>> tree.root, tree.children[1], tree.below(1)
    (1, [0, 2], [(0, 0), (2, 2), (3, 2)])
    """

    parents: tuple[int | None, ...]

    @property
    def root(self) -> int:
        """The AP that has no parent."""
        return self.parents.index(None)

    @property
    def links(self) -> list[Link]:
        """The links in order, each with its lower end first."""
        pairs = ((ap, parent) for ap, parent in enumerate(self.parents) if parent is not None)
        return sorted((min(pair), max(pair)) for pair in pairs)

    @functools.cached_property
    def children(self) -> list[list[int]]:
        """Each AP's children, in order."""
        children: list[list[int]] = [[] for _ in self.parents]
        for ap, parent in enumerate(self.parents):
            if parent is not None:
                children[parent].append(ap)
        return children

    def below(self, ap: int) -> list[tuple[int, int]]:
        """The APs below `ap`, the nearest first, each with the child of `ap` that leads to it."""
        found = [(child, child) for child in self.children[ap]]
        for descendant, branch in found:  # the list grows as it is read
            found += [(child, branch) for child in self.children[descendant]]
        return found

    @property
    def hops(self) -> int:
        """From each AP to the root, all added up."""
        depths: dict[int | None, int] = {None: -1}
        for ap in self.depth_first():
            depths[ap] = depths[self.parents[ap]] + 1
        return sum(depths.values()) + 1

    def depth_first(self) -> list[int]:
        """All APs, in an order that keeps each branch together."""
        order, pending = [], [self.root]
        while pending:
            order.append(pending.pop())
            pending += reversed(self.children[order[-1]])
        return order
