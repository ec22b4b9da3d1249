"""From money spread over a graph with cycles to the same totals on a forest.

Tied channels leave many users split. Sending money round a cycle changes no user's spending and no
provider's income, so each cycle is pushed, in the direction that buys more rate, until one of its
links is empty.
"""

from bandmarket.arrays import Floats, Ints
from bandmarket.solver.buyers import Buyers


def untangle(buyers: Buyers, links: Ints, money: Floats) -> Ints:
    """Those of `links` that still carry money once no cycle is left."""
    providers = buyers.providers  # nodes below this number are providers, the others users
    ends = zip(
        buyers.provider[links].tolist(), (buyers.user[links] + providers).tolist(), strict=True
    )
    flow, gain = money.tolist(), buyers.gain[links].tolist()
    above: dict[int, tuple[int, int]] = {}  # node: (its parent, the edge to it)

    def lineage(node: int) -> list[int]:
        line = [node]
        while node in above:
            node = above[node][0]
            line.append(node)
        return line

    def hang(line: list[int], parent: int, edge: int) -> None:
        """Turn a line of ancestors upside down, and hang its first node from `parent`."""
        for node in line:
            former = above.get(node, (node, edge))[1]
            above[node] = parent, edge
            parent, edge = node, former

    for edge, (provider, user) in enumerate(ends):
        sellers, takers = lineage(provider), lineage(user)
        if sellers[-1] != takers[-1]:
            hang(takers, provider, edge)
            continue
        while sellers and takers and sellers[-1] == takers[-1]:
            del sellers[-1], takers[-1]
        cycle = [(edge, 1, -1)]  # each edge, whether it gains with the new one, and its lower node
        cycle += [(above[node][1], 1 if node < providers else -1, node) for node in takers]
        cycle += [(above[node][1], -1 if node < providers else 1, node) for node in sellers]
        way = 1 if sum(sign * gain[k] for k, sign, _ in cycle) > 0 else -1
        amount, lower = min((flow[k], node) for k, sign, node in cycle if sign != way)
        for k, sign, _ in cycle:
            flow[k] += way * sign * amount
        if lower in takers:
            hang(takers[: takers.index(lower) + 1], provider, edge)
        elif lower in sellers:
            hang(sellers[: sellers.index(lower) + 1], user, edge)
    return links[[edge for _, edge in above.values()]]
