"""What the nodes got, in a report: welfare, traffic, cheats, the ledger, the comparison."""

from heapq import nsmallest
from math import isnan
from pathlib import Path

from bandmarket.market import Market
from orchestrator.pages import figures, page
from orchestrator.pages.labels import node_label, three_digits
from orchestrator.pages.rows import Node, node, number, rows_of
from orchestrator.pages.saved_run import SavedRun
from orchestrator.results import wording
from orchestrator.results.folder import RunFolder
from orchestrator.results.schema import Outcome

MOST_NODES, MOST_SITES = 100, 50


def welfare(outcome: Outcome | None) -> list[str]:
    if outcome is None or outcome.stopped == "invalid":
        return []
    reading = (
        "Only what a provider heard, and a user could receive, is delivered."
        if outcome.totals
        else "The release that made this run counted what users asked for, whether or not a "
        "provider heard it, in these figures, in welfare lost and in the comparison. Run it again "
        "for what was delivered."
    )
    rows = wording.welfare_rows(outcome)
    return [page.paragraph(reading), page.table(("Basis", "Rounds", "Welfare", "Optimum"), rows)]


def traffic(saved: SavedRun) -> list[str]:
    if (found := saved.traffic) is None:
        return []
    sides = wording.traffic_sides(found, saved.scenario.algorithm)
    reading = (
        "A file's throughput is its size over the time from its arrival to its last bit."
        if found["kind"] == "files"
        else "A session's throughput is what it got over its length."
    )
    reading += " Sites share out all their capacity."
    reading += " Strongest signal met the same arrivals, links and events." * (len(sides) > 1)
    parts: list[str] = [
        page.paragraph(reading),
        page.table(("Throughput", *sides), wording.traffic_rows(sides.values())),
    ]
    if found["files"]:
        caption = "A curve to the right is faster. The dashed line is the 5th percentile."
        parts.append(page.picture(figures.throughput_figure(saved), caption))
    if saved.history and found["backlog_rounds"]:
        figure = figures.timeline_figure(figures.draw_backlog, saved, saved.history, 2.8)
        caption = "What the users who were there had yet to fetch, in a sample of the rounds."
        parts.append(page.picture(figure, caption))
    return parts


def cheats(outcome: Outcome | None) -> list[str]:
    if not (outcome and (found := outcome.cheats)):
        return []
    facts = {
        "Harm to the honest": found["harm"],
        "Optimum without the cheating users": found["optimum"],
        "Paid by the cheating users": found["paid"],
        "The cheats' surplus and revenue": found["surplus"],
        "Their gain over the equilibrium": found["gain"],
    }
    reading = f"Delivered, as bought: {wording.cheats_span(found)}."
    reading += " The harm includes whatever faults, delay and motion cost in those rounds."
    return [page.paragraph(reading), page.facts(facts.items())]


def nodes(saved: SavedRun) -> list[str]:
    if not (saved.folder and saved.outcome and (totals := saved.outcome.totals)):
        return []
    if not (path := RunFolder(saved.folder).ledger).exists():
        return []
    reading = f"What each node got and paid, as bought: {wording.span_text(totals)}."
    if totals["rounds"] > 1:
        reading += " Each mean is over the rounds in which the node was there."
    tables = (part for role in wording.LEDGER for part in _nodes_of(path, saved.market, role))
    return [page.paragraph(reading), *tables]


def _nodes_of(path: Path, market: Market, role: str) -> list[str]:
    def read(name: str, rounds: str, *cells: str) -> tuple[Node, int, list[float]]:
        return node(market, name), int(rounds), list(map(number, cells))

    columns, count = wording.LEDGER[role], market.users if role == "user" else market.providers
    found, said = rows_of(path, ("node", "rounds", *columns), read, f"{role}:"), ""
    if count > MOST_NODES:
        found = iter(nsmallest(MOST_NODES, found, key=lambda row: (isnan(row[2][0]), row[2][0])))
        least = f"the least {next(iter(columns))}"
        said = page.paragraph(f"The {MOST_NODES} {role}s with {least}; {path.name} has all.")
    rows = [(node_label(market, *who), rounds, *values) for who, rounds, values in found]
    return [said, page.table((role.capitalize(), "Rounds", *columns.values()), rows)]


def comparison(saved: SavedRun) -> list[str]:
    outcome, market = saved.outcome, saved.market
    if outcome is None or (compared := wording.comparable(outcome)) is None:
        return []
    caption = (
        "The rates of the users who hear a site, and each site's load. The market is ahead where "
        "its curve lies to the right. A user of several sites counts at each by its share there."
    )
    loads = zip(compared["market"]["load"], compared["strongest"]["load"], strict=True)
    sites = [
        (node_label(market, "provider", j), three_digits(a), three_digits(b))
        for j, (a, b) in enumerate(loads)
    ]
    if len(sites) > MOST_SITES:
        sites.sort(key=lambda site: -max(site[1:]))
    return [
        page.paragraph(
            "Under strongest-signal association each user joins its strongest site, which shares "
            f"its capacity equally. Here {wording.gain_text(compared, outcome.tracking)}."
        ),
        page.paragraph(f"The figures are {wording.comparison_basis(outcome)}."),
        page.table(wording.COMPARED, wording.comparison_rows(compared, outcome.tracking)),
        page.picture(figures.comparison_figure(compared), caption),
        page.table(("Users at", *wording.COMPARED[1:]), sites, MOST_SITES),
    ]
