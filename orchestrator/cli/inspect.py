"""`bandmarket inspect`: what each file was taken for, before anything is solved or run."""

import shlex
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator.cli.flags import MARKET_FLAGS, Json, takes_scenario, unloaded
from orchestrator.cli.text import console, printable
from orchestrator.inputs import read_text
from orchestrator.inputs.build import build_market, market_of
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.inputs.link_trace import link_trace_of
from orchestrator.inputs.places import places_of
from orchestrator.inputs.quantities import quantity_of
from orchestrator.inputs.reading import Given
from orchestrator.inputs.recognising import setting_for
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
_SHOWN_RUNS = 60


@takes_scenario((*MARKET_FLAGS, "link_trace"), load=unloaded)
def inspect(scenario: tuple[Path | None, Fields], as_json: Json = False) -> None:
    """Show how files are read. Give the market's flags, a scenario, or just one data file."""
    file, flags = scenario
    if file is not None and not _is_scenario(file):
        fields = _without_flag(file, flags)
    else:
        fields = _findings(load_scenario(file, **flags), file, flags)
    if as_json:
        print(json_text(fields), end="")
    else:
        console().print("\n".join(map(printable, _lines(fields))))
    for warning in fields["warnings"]:
        console(stderr=True).print(f"warning: {printable(warning)}")


def _is_scenario(path: Path) -> bool:
    try:
        return bool(parse_toml(path, read_text(path)))
    except ValueError:
        return path.suffix == ".toml"


def _without_flag(path: Path, flags: Fields) -> Fields:
    """The findings on a data file that came with no flag to say what it holds."""
    setting, evidence = setting_for(path, load_scenario(**flags).given())
    taken = f"{evidence}, so it was read as {_flag(setting)}"
    flags = {setting: str(path), **flags}
    try:
        fields = _findings(load_scenario(**flags), None, flags)
    except InputError as error:
        raise InputError(f"the file {taken}: {error}") from None
    return fields | {"taken_for": f"it {taken}; a flag of your own overrides that"}


def _findings(scenario: Scenario, file: Path | None, flags: Fields) -> Fields:
    given, spreads = scenario.given(), dict[str, Floats]()
    named = {table.get("link_trace"): None for table in tables_in(settings_of(scenario))}
    traces = [link_trace_of(path) for path in named if path]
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
        "command": command,
    }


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
            "role": file.roles.get(column, "left out"),
            "why": None if column in file.roles else file.unused.get(column),
        }
        for column, heading in enumerate(file.headings)
    ]
    return {
        "path": str(file.path),
        "setting": file.setting,
        "kind": file.kind,
        "rows": file.rows,
        "holds": file.counts,
        "columns": columns,
        "rows_left_out": [{"rows": rows, "why": why} for rows, why in file.left_out],
        "remarks": file.remarks,
    }


def _spread(values: Floats) -> dict[str, float]:
    if not (finite := values[np.isfinite(values)]).size:
        return {}
    found = np.percentile(finite, list(_PERCENTILES.values())).tolist()
    return dict(zip(_PERCENTILES, found, strict=True))


def _flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def _arguments(flags: Fields) -> Iterator[str]:
    for name, value in sorted(flags.items(), key=lambda flag: flag[0] not in PATH_KEYS):
        if name not in (*MARKET_FLAGS, "link_trace"):
            yield from ("--set", f"{name}={value}")
        elif isinstance(value, bool):
            yield _flag(name if value else f"no_{name}")
        else:
            for each in value if isinstance(value, list) else [value]:
                yield from (_flag(name), each)


def _lines(fields: Fields) -> Iterator[str]:
    for file in fields["files"]:
        yield f"{file['path']} ({_flag(file['setting'])})"
        yield f"  kind      {file['kind']}"
        yield f"  holds     {file['holds']}, from {counted(file['rows'], 'row')}"
        yield from (f"  note      {remark}" for remark in file["remarks"])
        for rows in file["rows_left_out"]:
            yield f"  left out  {counted(rows['rows'], 'row')} {rows['why']}"
        yield from _column_lines(file["columns"])
        yield ""
    if "users" in fields:
        sizes = (counted(fields[f"{noun}s"], noun) for noun in ("user", "provider", "link"))
        lone = (counted(fields[f"{noun}s_without_link"], noun) for noun in ("user", "provider"))
        yield f"market   {', '.join(sizes)}; {' and '.join(lone)} without a link"
    if fields["spread"]:
        yield f"{'spread':<20}" + "".join(f"{name:>10}" for name in _PERCENTILES)
    for name, spread in fields["spread"].items():
        yield f"  {name:<18}" + "".join(f"{value:>10.4g}" for value in spread.values())
    if "taken_for" in fields:
        yield f"no flag  {fields['taken_for']}"
    yield f"command  {fields['command']}"
    if "command_without_filler" in fields:
        yield f"or, without the filler,  {fields['command_without_filler']}"


def _column_lines(columns: Sequence[Fields]) -> Iterator[str]:
    """A line a column, but one for a long run of columns with the same role."""
    rows = []
    for (role, why), alike in groupby(columns, key=lambda one: (one["role"], one["why"])):
        run, said = list(alike), f"{role}: {why}" if why else role
        if len(run) > 12:
            ends = " … ".join(filter(None, (one["heading"][:20] for one in (run[0], run[-1]))))
            rows.append((f"{run[0]['column']}-{run[-1]['column']}", ends, said))
        else:
            rows += [(str(one["column"]), one["heading"][:40], said) for one in run]
    width = max((len(heading) for _, heading, _ in rows[:_SHOWN_RUNS]), default=0)
    for number, heading, said in rows[:_SHOWN_RUNS]:
        yield f"  {'column ' + number:<16}{heading:<{width}}  {said}"
    if len(rows) > _SHOWN_RUNS:
        yield "  … --json lists every column"
