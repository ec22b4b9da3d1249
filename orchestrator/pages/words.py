"""A run's verdict and set-up in plain sentences. Without a result they claim no verdict."""

from broker import TRANSPORTS
from orchestrator.pages.labels import rules_label, shortened, traffic_label
from orchestrator.pages.saved_run import SavedRun
from orchestrator.results.wording import Verdict, account, counted, errors_text, verdict_of
from orchestrator.scenario.network import reliability
from orchestrator.verdict import Errors


def verdict(saved: SavedRun) -> Verdict:
    if saved.outcome is None:
        cause = "it was killed, failed, or is still going"
        return Verdict("unknown", "No verdict: the run left no result", cause)
    return verdict_of(saved.outcome)


def headline(saved: SavedRun) -> str:
    return verdict(saved).headline


def explanation(saved: SavedRun) -> list[str]:
    outcome, history, tolerance = saved.outcome, saved.history, saved.scenario.tolerance
    if outcome is None:
        lines = verdict(saved).sentences()
        if history is None:
            return [*lines, "Its trace holds no round."]
        errors = errors_text(Errors(*history.errors[-1])._asdict())
        ending = f"Its trace ends at round {history.last_round:,}."
        return [*lines, ending, f"Errors in that round: {errors}; tolerance {tolerance:g}."]
    lines = [shortened(line, 600) for line in account(outcome)]
    if outcome.converged and saved.marks:
        lines[0] += " Only rounds since the last change count."
    return lines


def setup(saved: SavedRun) -> list[tuple[str, str]]:
    scenario, market = saved.scenario, saved.market
    carrier = "simulator" if scenario.transport == "sim" else TRANSPORTS[scenario.transport].title
    if scenario.transport != "sim":
        carrier += ", lockstep" if scenario.lockstep else ", free-running"
    links = [f"{100 * scenario.loss:g}% loss"] if scenario.loss else []
    links += [f"{v} {key}" for key in ("latency", "jitter") if (v := getattr(scenario, key))]
    links += [model] if (model := reliability(scenario.impairments())) else []
    others = scenario.impairments().keys() - {"loss", "latency", "jitter", "reliable", "duplex"}
    layers = (scenario.uplink, scenario.downlink, *scenario.overrides)
    if others or any(layer.impairments() for layer in layers):
        links.append("more in the scenario" if links else "see the scenario")
    links += [f"{scenario.bits} bits"] if scenario.bits else []
    links += [f"{scenario.channel_error:g} dB channel error"] if scenario.channel_error else []
    rule = rules_label(scenario) + (", fixed rates" if scenario.rates == "fixed" else "")
    links += [f"deadband {scenario.deadband:g}"] if scenario.deadband else []
    return [
        ("Market", f"{counted(market.users, 'user')}, {counted(market.providers, 'provider')}"),
        *([("Traffic", traffic_label(scenario))] if scenario.bursty else []),
        ("Rule", rule),
        ("Transport", carrier),
        ("Tick", str(scenario.tick)),
        ("Network at the start" if saved.marks else "Network", ", ".join(links) or "clean links"),
        ("Seed", str(scenario.seed)),
    ]
