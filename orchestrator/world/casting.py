"""Who plays what: the rule and the clock that `overrides` give to each node, and its cheats."""

from functools import cache, partial
from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.brief import ROLES, Role
from nodes.rules import BUILT_IN, load_rule
from nodes.rules.formats import check_mix
from orchestrator.scenario import Scenario
from orchestrator.world.selection import Selection, choose, names_of

_built_in = cache(load_rule)  # they keep no state, and a sweep casts one thousands of times


class Casting:
    """`terms` has the condition of that name for each role that needs it.

    `rule` is the scenario's own, and all others have its format. `cheats` are the nodes that are
    marked as such. `skip` and `period` have an entry for every node.
    """

    def __init__(self, scenario: Scenario, market: Market) -> None:
        plain = scenario.algorithm in BUILT_IN and not scenario.rule_options()
        load = _built_in if plain else partial(load_rule, options=scenario.rule_options())
        self.rule = load(scenario.algorithm)
        rules = {scenario.algorithm: self.rule}
        counts: dict[Role, int] = {"user": market.users, "provider": market.providers}
        self.cheats: dict[Role, Bools] = {r: np.zeros(counts[r], dtype=bool) for r in ROLES}
        self.skip: dict[Role, Floats] = {r: np.full(counts[r], scenario.skip) for r in ROLES}
        self.period: dict[Role, Floats] = {r: np.ones(counts[r]) for r in ROLES}
        self.terms: dict[Role, Any] = {}
        self.chosen: list[Selection] = []
        self._shared = {"algorithm": scenario.algorithm, "options": scenario.rule_options()}
        self._shared_clock = {"skip": scenario.skip, "period": 1}
        loaded = [(scenario.algorithm, scenario.rule_options())]
        for k, override in enumerate(scenario.overrides):
            nodes = choose(market, override, scenario.seed, where := f"overrides[{k}]")
            self.chosen.append(nodes)
            own: dict[str, Any] = override.model_dump(include={"skip", "period"}, exclude_none=True)
            if rule := scenario.rule_of(override):
                if rule not in loaded:
                    loaded.append(rule)
                    rules[f"{rule[0]} in {where}"] = load_rule(*rule)
                if override.algorithm is None:
                    self._check_has_the_shared_rule(nodes, where)
                own["algorithm"], own["options"] = rule
            for role in ROLES:
                for given, each in (
                    (override.cheat, self.cheats),
                    (override.skip, self.skip),
                    (override.period, self.period),
                ):
                    if given is not None:
                        each[role][nodes[role]] = given
                if own and nodes[role].any():
                    self._lay_over(role, nodes[role], own)
        check_mix(rules)
        self.reads_signal = any(rule.reads_signal for rule in rules.values())

    def _lay_over(self, role: Role, nodes: Bools, own: dict[str, Any]) -> None:
        """Nodes with equal terms share one map, and one with the shared terms has none."""
        terms = self.terms.setdefault(role, np.full(len(nodes), None))
        earlier = terms[nodes].tolist()
        later = {}
        for key, before in {id(one): one for one in earlier}.items():
            now = (before or {}) | own
            if self._shared.items() <= now.items():
                del now["algorithm"], now["options"]
            later[key] = {k: v for k, v in now.items() if v != self._shared_clock.get(k)} or None
        terms[nodes] = [later[id(one)] for one in earlier]

    def _check_has_the_shared_rule(self, nodes: Selection, where: str) -> None:
        for role, terms in self.terms.items():
            shared = self._shared["algorithm"]
            other = np.array([(one or {}).get("algorithm", shared) != shared for one in terms])
            if (other := other & nodes[role]).any():
                name = names_of({r: other & (r == role) for r in ROLES})[0]
                raise InputError(
                    f"{where} gives options of {shared} to {name}, which an earlier override gave "
                    f"{terms[other.argmax()]['algorithm']}; name the algorithm in {where} too"
                )
