"""`bandmarket inspect`: what each file was taken for, before anything is solved or run."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError, code_of
from bandmarket.market import Market
from orchestrator.cli.flags import MARKET_FLAGS, Json, takes_scenario, unloaded
from orchestrator.cli.text import console, printable
from orchestrator.inputs import read_text
from orchestrator.inputs.build import build_market, market_of
from orchestrator.inputs.declaration import KINDS
from orchestrator.inputs.input_file import InputFile, UndecidedError, counted
from orchestrator.inputs.link_trace import link_trace_of
from orchestrator.inputs.places import places_of
from orchestrator.inputs.quantities import quantity_of
from orchestrator.inputs.reading import Given
from orchestrator.inputs.recognising import settings_for
from orchestrator.inputs.series import is_series
from orchestrator.inputs.signals import signals_of
from orchestrator.inputs.sources import check_combination
from orchestrator.results.fields import json_text
from orchestrator.scenario import Scenario, load_scenario, settings_of
from orchestrator.scenario.files import PATH_KEYS, tables_in
from orchestrator.tables.nested import parse_toml
from orchestrator.tables.opening import kind_of

Fields = dict[str, Any]

_PERCENTILES = {"least": 0, "5%": 5, "median": 50, "95%": 95, "most": 100}
# What a file of places lacks for a market, as the command suggests it.
_PARTNERS = {"sites": ("users", "200"), "positions": ("sites", "SITES")}
_FLAGS = (*MARKET_FLAGS, "link_trace", "trace_columns")
_SHOWN_RUNS = 60


@takes_scenario(_FLAGS, load=unloaded)
def inspect(scenario: tuple[Path | None, Fields], as_json: Json = False) -> None:
    """Show how files are read, and a declaration to edit. Give flags, a scenario or a file."""
    file, flags = scenario
    try:
        if file is not None and not _is_scenario(file):
            fields = _without_flag(file, flags)
        else:
            fields = _findings(load_scenario(file, **flags), file, flags)
    except UndecidedError as error:
        if not as_json:
            _show(_file_lines(_file_fields(error.file)))
        raise
    if as_json:
        print(json_text(fields), end="")
    else:
        _show(_lines(fields))
    for warning in fields["warnings"]:
        console(stderr=True).print(f"warning: {printable(warning)}")
    if "refusal" in fields:
        raise InputError(fields["refusal"])


def _show(lines: Iterable[str]) -> None:
    console().print("\n".join(map(printable, lines)))


def _is_scenario(path: Path) -> bool:
    try:
        return bool(parse_toml(path, read_text(path)))
    except ValueError:
        return path.suffix == ".toml"


def _without_flag(path: Path, flags: Fields) -> Fields:
    """The findings on a data file that came with no flag to say what it holds."""
    given = load_scenario(**{k: v for k, v in flags.items() if k != "trace_columns"}).given()
    file = InputFile.of(path, "channels", given)
    settings, evidence = settings_for(file, flags)
    if settings[1:]:
        return _left_open(file, flags, settings, evidence)
    taken = f"{evidence}, so it was read as {_flag(settings[0])}"
    flags = {settings[0]: str(path), **flags}
    try:
        fields = _findings(load_scenario(**flags), None, flags)
    except InputError as error:
        error.args = (f"the file {taken}: {error}",)
        raise
    return fields | {"taken_for": f"it {taken}; a flag of your own overrides that"}


def _left_open(file: InputFile, flags: Fields, settings: Sequence[str], evidence: str) -> Fields:
    """What the file would give as each kind, with a `refusal` if the likeliest gives nothing."""
    fields: Fields = {"candidates": [], "command": None, "spread": {}, "reading": []}
    for setting in settings:
        own, gives = {setting: str(file.path), **flags}, None
        try:
            found = _findings(load_scenario(**own), None, own)
        except InputError as error:
            if isinstance(error, UndecidedError):
                own[KINDS[setting][0]] = error.file.draft
            if setting == settings[0]:
                fields["refusal"] = f"the file {evidence}, and as {_flag(setting)}: {error}"
        else:
            gives = found.get("market") or found["files"][0]["holds"]
            gives += ", with a warning" if found["warnings"] else ""
        command = shlex.join(["bandmarket", "inspect", *_arguments(own)])
        fields["candidates"].append({"setting": setting, "gives": gives, "command": command})
    file.setting, file.kind = "", f"open: it {evidence}"
    return {"files": [_file_fields(file)], "warnings": [], "warning_codes": []} | fields


def _findings(scenario: Scenario, file: Path | None, flags: Fields) -> Fields:
    given, spreads = scenario.given(), dict[str, Floats]()
    tables = tables_in(settings_of(scenario))
    named = dict.fromkeys((t.get("link_trace"), t.get("trace_columns")) for t in tables)
    traces = [link_trace_of(path, columns) for path, columns in named if path]
    partner = _missing_partner(given)
    check_combination({**given, **partner})
    files: list[InputFile] = []
    market = None
    if {"sites", "positions"} & given.keys():
        places = places_of(given)
        files += places.files
        market = None if partner else market_of(places, given)
    elif "channels" in given and is_series(given["channels"]):
        market = build_market(given)
    elif "rssi" in given or ("channels" in given and kind_of(given["channels"]) != "npz"):
        signals = signals_of(given)
        files += signals.files
        market = market_of(signals, given)
        spreads |= {"signal_dbm": signals.value} if "rssi" in given else {}
    elif not traces or given != Scenario().given():
        market = build_market(given)

    fields: Fields = {}
    if market:
        spreads["channel_mbps"] = market.links.channel
        fields |= {
            "users": market.users,
            "providers": market.providers,
            "links": len(market.links),
            "users_without_link": market.users - len(np.unique(market.links.user)),
            "providers_without_link": int((~market.reachable).sum()),
            "market": _in_words(market),
        }
    for trace in traces:
        files += trace.files
    for way in ("uplink", "downlink") if traces else ():
        spreads[f"{way}_delay_ms"] = 1e3 * np.concatenate([getattr(one, way) for one in traces])
    words = ["bandmarket", "run" if traces else "solve", *([str(file)] if file else [])]
    command = shlex.join([*words, *_arguments({**flags, **partner})])
    doubts = [*(market.warnings if market else ()), *(w for one in files for w in one.warnings)]
    fillers = [value for one in files for value in one.fillers]
    if fillers:
        marks = quantity_of(given).spelt_marks(*fillers)
        fields["command_without_filler"] = shlex.join(
            [*words, *_arguments(flags | {"unheard": marks})]
        )
    return fields | {
        "files": list(map(_file_fields, files)),
        "spread": {name: spread for name, values in spreads.items() if (spread := _spread(values))},
        "reading": [one.note for one in files],
        "warnings": list(dict.fromkeys(doubts)),
        "warning_codes": list(map(code_of, dict.fromkeys(doubts))),
        "command": command,
    }


def _in_words(market: Market) -> str:
    """Such as `4 users and 1 provider, which every user hears at 624 Mbit/s`."""
    nodes = f"{counted(market.users, 'user')} and {counted(market.providers, 'provider')}"
    if not len(links := market.links):
        return f"{nodes}, with no link"
    heard = np.bincount(links.user, minlength=market.users)
    rates, each = (
        " to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in (values.min(), values.max())))
        for values, digits in ((links.channel, 3), (heard, 6))
    )
    if heard.min() == market.providers:
        return f"{nodes}, which every user hears at {rates} Mbit/s"
    return f"{nodes}, of which a user hears {each}, at {rates} Mbit/s"


def _missing_partner(given: Given) -> Fields:
    if "sites" in given and not {"positions", "users"} & given.keys():
        return dict([_PARTNERS["sites"]])
    if "positions" in given and not {"sites", "grid"} & given.keys():
        return dict([_PARTNERS["positions"]])
    return {}


def _file_fields(file: InputFile) -> Fields:
    columns = [
        {
            "column": column + 1,
            "heading": heading,
            "role": file.roles.get(column, "left out" if file.counts else "?"),
            "why": None if column in file.roles else file.unused.get(column),
            "samples": _samples(file, column),
        }
        for column, heading in enumerate(file.headings)
    ]
    return {
        "path": str(file.path),
        "setting": file.setting or None,
        "kind": file.kind,
        "rows": file.rows,
        "holds": file.counts,
        "columns": columns,
        "declaration": file.draft or None,
        "guessed": bool(file.doubts),
        "rows_left_out": [{"rows": rows, "why": why} for rows, why in file.left_out],
        "remarks": file.remarks,
    }


def _samples(file: InputFile, column: int) -> list[str]:
    """A column's first few different values."""
    return list(filter(None, dict.fromkeys(row[column][:40] for row in file.top)))[:3]


def _spread(values: Floats) -> dict[str, float]:
    if not (finite := values[np.isfinite(values)]).size:
        return {}
    found = np.percentile(finite, list(_PERCENTILES.values())).tolist()
    return dict(zip(_PERCENTILES, found, strict=True))


def _flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def _arguments(flags: Fields) -> Iterator[str]:
    for name, value in sorted(flags.items(), key=lambda flag: flag[0] not in PATH_KEYS):
        if name not in _FLAGS:
            yield from ("--set", f"{name}={value}")
        elif isinstance(value, bool):
            yield _flag(name if value else f"no_{name}")
        else:
            for each in value if isinstance(value, list) else [value]:
                yield from (_flag(name), each)


def _file_lines(file: Fields) -> Iterator[str]:
    yield file["path"] + (f" ({_flag(file['setting'])})" if file["setting"] else "")
    if file["kind"]:
        yield f"  kind      {file['kind']}"
    if file["holds"]:
        yield f"  holds     {file['holds']}, from {counted(file['rows'], 'row')}"
    yield from (f"  note      {remark}" for remark in file["remarks"])
    for rows in file["rows_left_out"]:
        yield f"  left out  {counted(rows['rows'], 'row')} {rows['why']}"
    yield from _column_lines(file["columns"])
    if file["declaration"]:
        label = "draft" if file["guessed"] or not file["holds"] else "read as"
        flag = _flag(KINDS[file["setting"]][0])
        yield f"  {label:<10}{flag} {shlex.quote(file['declaration'])}"
    yield ""


def _lines(fields: Fields) -> Iterator[str]:
    for file in fields["files"]:
        yield from _file_lines(file)
    for one in fields.get("candidates", ()):
        yield f"as {_flag(one['setting']):<14}{one['gives'] or 'nothing, until it is declared'}"
        yield f"  {one['command']}"
    if "users" in fields:
        lone = (counted(fields[f"{noun}s_without_link"], noun) for noun in ("user", "provider"))
        yield f"market   {fields['market']}"
        yield f"         {counted(fields['links'], 'link')}; {' and '.join(lone)} without one"
    if fields["spread"]:
        yield f"{'spread':<20}" + "".join(f"{name:>10}" for name in _PERCENTILES)
    for name, spread in fields["spread"].items():
        yield f"  {name:<18}" + "".join(f"{value:>10.4g}" for value in spread.values())
    if "taken_for" in fields:
        yield f"no flag  {fields['taken_for']}"
    if fields["command"]:
        yield f"command  {fields['command']}"
    if "command_without_filler" in fields:
        yield f"or, without the filler,  {fields['command_without_filler']}"


def _column_lines(columns: Sequence[Fields]) -> Iterator[str]:
    """A line a column, but one for a long run of columns with the same role."""
    rows = []
    for (role, why), alike in groupby(columns, key=lambda one: (one["role"], one["why"])):
        run, said = list(alike), f"{role}{':' * (role != '?')} {why}" if why else role
        shown = [", ".join(one["samples"]) for one in run]
        shown = [values if len(values) <= 34 else values[:33] + "…" for values in shown]
        if len(run) > 12 and role not in ("?", "left out"):
            ends = " … ".join(filter(None, (one["heading"][:20] for one in (run[0], run[-1]))))
            rows.append((f"{run[0]['column']}-{run[-1]['column']}", ends, shown[0], said))
        else:
            each = zip(run, shown, strict=True)
            rows += [
                (str(one["column"]), one["heading"][:40], values, said) for one, values in each
            ]
    wide = [max((len(row[k]) for row in rows[:_SHOWN_RUNS]), default=0) for k in range(3)]
    for number, heading, values, said in rows[:_SHOWN_RUNS]:
        yield f"  column {number:<{wide[0]}}  {heading:<{wide[1]}}  {values:<{wide[2]}}  {said}"
    if len(rows) > _SHOWN_RUNS:
        yield "  … --json lists every column"
