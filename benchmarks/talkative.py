"""The default rule with no silent link, so that every message of a lockstep round is a real one."""

from nodes.rules import Heard, State, Users
from nodes.rules.primal_dual import PrimalDual


class Talkative(PrimalDual):
    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        super().answer_prices(users, prices, state)
        state.value = state.value + 1e-100
