"""Bipartite graphs without cycles, and what can be worked out by walking them.

Nodes are numbers. Edge k joins `left[k]` to `right[k]`, and no node is on both sides. The graphs
have fewer than 2J nodes, so plain lists are faster here than arrays.
"""

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints


class Forest:
    """Trees grown from `roots`, tried in order. Every tree must hold one of them.

    Afterwards `roots` has one node a tree and `tree` gives each node's index into it.
    """

    def __init__(self, left: Ints, right: Ints, nodes: int, roots: Ints) -> None:
        self._left: list[int] = left.tolist()
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(nodes)]
        for edge, (a, b) in enumerate(zip(self._left, right.tolist(), strict=True)):
            neighbours[a].append((b, edge))
            neighbours[b].append((a, edge))
        tree, used = [-1] * nodes, list[int]()
        self._descent: list[tuple[int, int, int]] = []  # (parent, child, edge), parents first
        for root in roots.tolist():
            if tree[root] >= 0:
                continue
            tree[root], reached = len(used), [root]
            for parent in reached:
                for child, edge in neighbours[parent]:
                    if tree[child] < 0:
                        tree[child] = len(used)
                        reached.append(child)
                        self._descent.append((parent, child, edge))
            used.append(root)
        self.tree: Ints = np.array(tree, dtype=np.int64)
        self.roots: Ints = np.array(used, dtype=np.int64)
        self.trees = len(used)
        self.acyclic = len(self._descent) == len(self._left)

    def flows(self, totals: Floats, gains: Floats | None = None) -> Floats:
        """The flow on each edge that gives every node but the roots its total (Algorithm 1).

        A unit of flow counts as 1 at an edge's left end and as its gain at the right end.
        """
        rest, flow = totals.tolist(), [0.0] * len(self._left)
        gain = [1.0] * len(flow) if gains is None else gains.tolist()
        for parent, leaf, edge in reversed(self._descent):
            if leaf == self._left[edge]:
                flow[edge] = rest[leaf]
                rest[parent] -= flow[edge] * gain[edge]
            else:
                flow[edge] = rest[leaf] / gain[edge]
                rest[parent] -= flow[edge]
        return np.array(flow)

    def potentials(self, drops: Floats) -> Floats:
        """A height for each node: 0 at the roots, and left − right = the drop on every edge."""
        height, drop = [0.0] * len(self.tree), drops.tolist()
        for parent, child, edge in self._descent:
            rise = drop[edge] if child == self._left[edge] else -drop[edge]
            height[child] = height[parent] + rise
        return np.array(height)

    def side(self, cut: int) -> Bools:
        """The nodes on the far side of an edge from its tree's root."""
        beyond = [False] * len(self.tree)
        for parent, child, edge in self._descent:
            beyond[child] = edge == cut or beyond[parent]
        return np.array(beyond)
