"""`bandmarket solve`: the exact equilibrium, as a table or as JSON."""

from dataclasses import astuple

import numpy as np
from rich import box
from rich.table import Table

import bandmarket
from bandmarket.arrays import Ints
from bandmarket.game.deviation import deviation_check
from bandmarket.solver import Equilibrium
from orchestrator.cli.flags import MARKET_FLAGS, Json, takes_scenario
from orchestrator.cli.streams import prints_aside
from orchestrator.cli.summary import comparison_lines
from orchestrator.cli.text import console, listing, printable
from orchestrator.results.fields import (
    assumption_warnings,
    comparison_fields,
    equilibrium_fields,
    json_text,
    market_warnings,
)
from orchestrator.scenario import Scenario

NAMED_CUSTOMERS, NAMED_USERS = 6, 20


@takes_scenario(MARKET_FLAGS)
def solve(scenario: Scenario, as_json: Json = False) -> None:
    """Compute the exact equilibrium, with its certificate."""
    with prints_aside():
        equilibrium, stable = bandmarket.solve(scenario.build()), None
        warnings = market_warnings(equilibrium.market)
        if assumption_warnings(equilibrium.market):
            stable = deviation_check(
                equilibrium.market, equilibrium.prices, equilibrium.link_demand
            ).holds
            found = "no player" if stable else "a player"
            warnings[0] += f". The deviation check finds {found} who gains by deviating"
        fields = equilibrium_fields(equilibrium) if as_json else {}
    if as_json:
        extra = {"deviation_check": stable, "warnings": warnings}
        print(json_text(fields | extra), end="")
    else:
        _show(equilibrium)
    for warning in warnings:
        console(stderr=True).print(f"warning: {printable(warning)}")


def _show(equilibrium: Equilibrium) -> None:
    market, out = equilibrium.market, console()

    def named(users: Ints, most: int) -> str:
        return listing([market.user_name(user) for user in users[:most]], len(users))

    table = Table("provider", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in ("price", "revenue", "customers"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("who")
    bought = equilibrium.link_demand > 0
    buyer, seller = market.links.user[bought], market.links.provider[bought]
    for j, price in enumerate(equilibrium.prices):
        customers = buyer[seller == j]
        table.add_row(
            printable(market.provider_name(j)),
            f"{price:.6g}",
            f"{price * market.capacity[j]:.6g}",
            f"{len(customers):,}",
            named(customers, NAMED_CUSTOMERS),
        )
    out.print(
        f"{market.users:,} users, {market.providers:,} providers, {len(market.links):,} links"
    )
    for note in market.notes:
        out.print(printable(note))
    out.print()
    out.print(table, soft_wrap=False)
    out.print(f"\nwelfare       {equilibrium.welfare:.10g}")
    out.print(f"undecided     {named(equilibrium.undecided, NAMED_USERS)}")
    out.print(f"buys nothing  {named(np.flatnonzero(equilibrium.rates == 0), NAMED_USERS)}")
    worst = max(map(abs, astuple(equilibrium.certificate)))
    out.print(f"certificate   KKT residuals and duality gap at most {worst:.1e}")
    if not equilibrium.unique:
        out.print("Channels tie: prices and rates are unique, but this allocation is one of many.")
    if len(market.links):
        out.print()
        for line in comparison_lines(comparison_fields(market, equilibrium.link_demand)):
            out.print(line)
