"""Runs a scenario from start to result, in the simulator or live."""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, InvalidStateError, wait
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Event as Flag
from threading import Thread
from typing import Any, Unpack, cast

from bandmarket.errors import InputError
from bandmarket.market import Market
from bandmarket.radio.parameters import magnitude
from nodes.code import Code, RuleError, Watch, code_in_use
from nodes.code.faults import exit_at_once
from nodes.code.serving import offered
from orchestrator.errors import TestbedError
from orchestrator.experiment import PATIENCE_S, Experiment, Observer, prepare
from orchestrator.inputs import MarketSettings
from orchestrator.live.run import Remote, play_live
from orchestrator.recording import Recording
from orchestrator.results.code import load_code
from orchestrator.results.fields import csv_text, json_text
from orchestrator.results.folder import RunFolder, write_whole
from orchestrator.results.reproduction import Reproduction
from orchestrator.results.result import Result
from orchestrator.results.trace import Trace
from orchestrator.scenario import Scenario, changed, load_scenario
from orchestrator.scenario.keywords import Settings, takes_settings


class _Tracing(Trace, Observer):
    """The trace, as an observer."""


@takes_settings
def run(
    market: Market | None = None,
    *,
    scenario: Scenario | Path | str | None = None,
    out: Path | str | None = None,
    observers: Sequence[Observer] = (),
    patience: float = PATIENCE_S,
    **flags: Unpack[Settings],
) -> Result:
    """Play a market, live or simulated, and judge it against the exact equilibrium.

    It also works where an event loop is already running, as in a notebook. Bad input raises
    `InputError`, and a failure of the testbed `TestbedError`.

    Args:
        market: The market to play. Without one, the settings describe it.
        scenario: A scenario or its file, over which the settings are laid.
        out: A folder for the run's files. Without one nothing is written.
        observers: Instances of your subclasses of `Observer`, which see each round as it ends.
        patience: The longest outage that a live run rides out, in seconds.
        **flags: The settings: the command line's flags, with underscores. `algorithm` may be a
            class, `utility` a `Utility`, and `channels` an array or a function of the round.

    >>> result = run(Market([[9, 1], [6, 5], [1, 8]]), algorithm="proximal", transport="sim")
    >>> result.confirmed, result.prices.round(2)
    (True, array([1.35, 1.13]))
    """
    scenario = scenario_of(market, scenario, flags)
    stop, patience_s = Flag(), magnitude("patience", patience)
    path, future = None if out is None else Path(out), Future[Result]()

    def fail(error: BaseException) -> None:
        with suppress(InvalidStateError):
            future.set_exception(error)

    def play() -> None:
        try:
            future.set_result(
                execute(
                    scenario, market, path, observers, stop, None, patience_s, fail, market is None
                )
            )
        except BaseException as error:
            fail(error)

    # A thread of its own, for a loop of its own. It is left behind only if a rule cannot be ended.
    Thread(target=play, daemon=True).start()
    try:
        return future.result()
    finally:
        stop.set()
        wait([future])


def scenario_of(
    market: Market | None, scenario: Scenario | Path | str | None, flags: Mapping[str, Any]
) -> Scenario:
    """From the arguments of a Python call."""
    if market is not None:
        if not isinstance(market, Market):
            raise InputError(f"market is a {type(market).__name__}; expected a bandmarket.Market")
        if stray := flags.keys() & (MarketSettings.model_fields.keys() - {"seed"}):
            raise InputError(f"{', '.join(sorted(stray))} cannot change a market that is given")
    if isinstance(scenario, Scenario):
        return changed(scenario, **flags)
    return load_scenario(scenario, **flags)


def execute(
    scenario: Scenario,
    market: Market | None = None,
    out: Path | None = None,
    observers: Sequence[Observer] = (),
    stop: Flag | None = None,
    remote: Remote | None = None,
    patience_s: float = PATIENCE_S,
    give_up: Callable[[RuleError], None] = exit_at_once,
    may_replay: bool = True,
) -> Result:
    """Run on this thread until the verdict, or until `stop` is set.

    All input is checked before anything is written or started. A run that is stopped before its
    first round has no result, and raises KeyboardInterrupt. `give_up` is called from another
    frame or thread if the user's code is stuck and cannot be interrupted. `may_replay` says that
    `market` is the one that `scenario` builds.
    """
    stop = stop or Flag()
    with (
        code_in_use(scenario.code) as code,
        Watch(code.modules, scenario.call_timeout_s, stop.is_set, give_up) as watch,
    ):
        load_code(scenario, code)
        experiment = prepare(scenario, market, observers, stop)
        if may_replay and (check := Reproduction.of(scenario, experiment.market.providers)):
            experiment.reproduction = check
            experiment.observers.append(cast(Observer, check))
        scenario, market, experiment.patience_s = experiment.scenario, experiment.market, patience_s
        watch.hurried = experiment.overdue
        if scenario.transport != "sim":
            code.check_travels(by_value=remote is None)
        if out is not None:
            experiment.folder = RunFolder.claim(out, scenario, market, code.files)
        return _judged(experiment, remote, code)


def _judged(experiment: Experiment, remote: Remote | None, code: Code) -> Result:
    folder = experiment.folder
    recording = Recording(None if folder is None else folder.trace)
    experiment.observers.append(recording if folder is None else _Tracing(folder.trace))
    experiment.keep_files()
    try:
        _play(experiment, remote, code)
    except Exception:
        if folder is not None and experiment.judge.last is not None:
            _report(folder)
        raise
    finally:
        if folder is not None and experiment.judge.last is None:
            folder.release()
    if experiment.judge.last is None:
        if experiment.interrupted():
            raise KeyboardInterrupt
        timeout = experiment.scenario.timeout
        raise TestbedError(f"no round was played within the timeout of {timeout}")
    experiment.warnings += code.all_warnings()
    result = experiment.result(recording)
    if folder is not None:
        write_whole(folder.ledger, csv_text(result.ledger))
        write_whole(folder.result, json_text(result.fields()))
        _report(folder)
    return result


def _report(folder: RunFolder) -> None:
    """The page is an extra: whatever befalls it, the run ends as it would have."""
    try:
        from orchestrator.pages.run_page import write_run_page  # loads Matplotlib

        write_run_page(folder.path)
    except (Exception, KeyboardInterrupt) as error:
        logging.getLogger(__name__).warning(
            "warning: no report was written (%r); try `bandmarket report %s`", error, folder.path
        )


def _play(experiment: Experiment, remote: Remote | None, code: Code) -> None:
    with ExitStack() as stack:
        for observer in experiment.observers:
            stack.callback(observer.ended)
        if experiment.scenario.transport != "sim":
            with offered(code, experiment.scenario.call_timeout_s):
                play_live(experiment, remote)
            return
        experiment.begin()
        experiment.simulate()
