"""Channels from positions: of a square, a grid or a file's sites, and users given or scattered."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.deployment import Radio
from bandmarket.errors import Caution, InputError
from bandmarket.market import Links
from bandmarket.movement import Movement
from bandmarket.radio import cells, channels, geometry, interference, layouts
from bandmarket.radio.parameters import Stream, stream
from bandmarket.radio.standard import MODELS, Model
from orchestrator.inputs.places import Places
from orchestrator.inputs.reading import Given
from orchestrator.inputs.values import arguments
from orchestrator.tables import headings, limits

USERS_PER_SECTOR = 10
PAPER_SPACING_M = 100.0
_SMALL_TIERS = headings.spellings("small micro pico femto", "cell")
_LARGE_TIERS = ("", "macro", "macrocell")


def generated(given: Given) -> Places:
    """The paper's square. With no hot spots, these are the nodes of `bandmarket.generate`."""
    side_m = given.get("area", channels.AREA_M)
    spread = layouts.square(side_m)
    sites = spread(
        given.get("providers", channels.PROVIDERS), stream(given["seed"], Stream.PROVIDERS)
    )
    users = _scattered(spread, channels.USERS, given).clip(0, side_m)
    square = np.array([[0.0, 0.0], [side_m, side_m]])
    return Places(users, sites, False, None, None, {"bounds": square})


def on_grid(given: Given, read: Places | None) -> Places:
    """The grid's sites, with the users that were `read` or else with scattered ones."""
    rings, sectors = given["grid"], given.get("sectors", 1)
    small_cells = given.get("small_cells", 0)
    count = (1 + 3 * rings * (rings + 1)) * (sectors + small_cells)
    limits.at_most(f"a grid of {rings} rings", count, "providers", limits.MAX_PROVIDERS)
    grid = layouts.grid(rings, _spacing_m(given), given["seed"], sectors, small_cells)
    values: dict[str, Any] = {"tier": np.where(grid.small, "small", "macro")}
    for name, of_sites, of_small in (
        ("power", np.nan, given.get("small_power")),
        ("carrier", cells.CARRIER_HZ, given.get("small_carrier")),
        ("height", np.nan, None),
        ("antenna_gain", np.nan, None),
        ("azimuth", grid.azimuth_deg, None),
        ("downtilt", np.nan, None),
    ):
        # A single value applies to the masts only, except that small cells share the carrier. A
        # list has an entry for every provider, small cells included.
        each = cells.per_site(name, given.get(name, np.nan), count, of_sites)
        if name != "carrier" and not isinstance(given.get(name), tuple):
            each[grid.small] = np.nan
        values[name] = each if of_small is None else np.where(grid.small, of_small, each)
    if sectors > 1 and isinstance(given.get("azimuth"), float):
        values["azimuth"] = (grid.azimuth_deg + given["azimuth"]) % 360
    names = grid.names if sectors + small_cells > 1 else None
    if read is None:
        default = USERS_PER_SECTOR * int(np.count_nonzero(~grid.small))
        users = _scattered(grid.spread, default, given, grid.xy_m, grid.small)
        return Places(users, grid.xy_m, False, None, names, values)
    if read.geographic:
        raise InputError(
            f"{given['positions']} has latitudes and longitudes; expected x and y, in metres from "
            "the centre of the grid"
        )
    return replace(
        read, providers=grid.xy_m, provider_names=names, values={**read.values, **values}
    )


def with_users(places: Places, given: Given) -> Places:
    """A file's sites, with users scattered where they are."""
    assert places.providers is not None
    xy, origin = places.providers, None
    if places.geographic:
        origin = geometry.centre_deg(points := geometry.on_earth(xy))
        xy = geometry.project(points, origin)
    reach_m = min(_spacing_m(given), given.get("range", np.inf))
    users = _scattered(layouts.around(xy, reach_m), 0, given, xy, _small(places))
    if origin is not None:
        users = geometry.degrees_of(geometry.unproject(users, origin))
    note = f"{len(users):,} users were placed by seed {given['seed']} around the sites"
    return replace(places, users=users, notes=(*places.notes, note))


def linked(places: Places, given: Given) -> tuple[Links, Radio, Places]:
    """The channels between `places`, and those places with what is to be said of them."""
    assert places.users is not None and places.providers is not None
    # A setting overrides a file's column, but a grid has taken the settings in already.
    values = {**given, **places.values} if "grid" in given else {**places.values, **given}
    equipment = None
    if _model(given) is not None:
        equipment = cells.equip(
            given["radio"],
            len(places.providers),
            small=_small(places),
            **arguments(values, "los", "shadowing", noise="noise_dbm", power="power_dbm"),
            **arguments(values, height="height_m", antenna_gain="gain_dbi", azimuth="azimuth_deg"),
            **arguments(values, downtilt="downtilt_deg"),
        )
        if "downtilt" in given and np.isnan(equipment.azimuth_deg).all():
            raise InputError("downtilt has no effect here; it goes with azimuth or sectors")
    elif "interference" not in given:
        values.pop("carrier", None)
    movement = _started(places.movement, given)
    links, radio = channels.from_positions(
        movement or places.users,
        places.providers,
        given["seed"],
        geographic=places.geographic,
        max_links=limits.MAX_LINKS,
        cells=equipment,
        **arguments(values, "path_loss", "fading", "rician_k", "interference", range="range_m"),
        **arguments(values, bandwidth="bandwidth_mhz", carrier="carrier_hz", bounds="bounds_m"),
    )
    notes, warnings = _notes(radio, links), _warnings(radio, links, places)
    said = replace(places, notes=(*places.notes, *notes), warnings=(*places.warnings, *warnings))
    return links, radio, said


def _notes(radio: Radio, links: Links) -> Iterator[str]:
    if radio.movement is not None and not (there := radio.movement.locate(0.0)[1]).all():
        yield (
            f"{there.sum():,} of the {len(there):,} users are there at the start of the movement, "
            "and the others have no links until they enter"
        )
    if radio.interference and not interference.is_exact(radio, links):
        yield (
            "the faintest interferers are counted at their expected power; the error of any link's "
            "SINR has a standard deviation of at most 0.2 dB"
        )


def _warnings(radio: Radio, links: Links, places: Places) -> Iterator[str]:
    yield from (Caution("outside_model", text) for text in cells.range_warnings(radio, links))
    if radio.cells is not None and (unknown := _unknown_tiers(places)):
        yield Caution(
            "tier_unknown",
            f"sites of the tier {unknown[0]!r:.40} are taken for macro sites; small cells have the "
            "tier small, micro, pico or femto",
        )
    if radio.cells is not None and (tilt := radio.cells.downtilt_deg) is not None:
        idle = int((~np.isnan(tilt) & np.isnan(radio.cells.azimuth_deg)).sum())
        if idle:
            yield Caution(
                "downtilt_idle",
                f"the downtilt is not applied to the {idle:,} of the sites that have no azimuth",
            )
    if (movement := radio.movement) is not None and not movement.locate(movement.ends_s)[1].any():
        yield Caution(
            "everybody_left",
            "everybody has left when the movement ends, so a verdict after that is of an empty "
            "market; read the tracking figures, or stop earlier with motion_until",
        )


def _started(movement: Movement | None, given: Given) -> Movement | None:
    if movement is None:
        if "movement_start" in given:
            raise InputError(f"movement_start has no effect on {given['positions']}: nobody moves")
        return None
    start_s = given.get("movement_start", 0.0)
    if (started := movement.since(start_s)).ends_s < 0:
        raise InputError(
            f"movement_start is {start_s:g} s; expected at most the {np.ptp(movement.time_s):g} s "
            f"that {given['positions']} lasts"
        )
    return started


def _scattered(
    spread: layouts.Spread,
    default: int,
    given: Given,
    sites_xy_m: Floats | None = None,
    small: Bools | None = None,
) -> Floats:
    users = layouts.scatter(
        spread,
        given.get("users", default),
        given["seed"],
        centres=None if sites_xy_m is None else sites_xy_m[small],
        **arguments(given, "hotspots", hotspot_share="share", hotspot_radius="radius_m"),
    )
    if sites_xy_m is None or (model := _model(given)) is None:
        return users
    return layouts.keep_clear(users, sites_xy_m, model.valid_m[0] * 1.001)


def _model(given: Given) -> Model | None:
    return MODELS.get(given.get("radio", "paper"))


def _spacing_m(given: Given) -> float:
    model = _model(given)
    return float(given.get("spacing", PAPER_SPACING_M if model is None else model.spacing_m))


def _small(places: Places) -> Bools:
    assert places.providers is not None
    if "tier" not in places.values:
        return np.zeros(len(places.providers), dtype=bool)
    return np.array([headings.key(tier) in _SMALL_TIERS for tier in places.values["tier"]])


def _unknown_tiers(places: Places) -> list[str]:
    tiers = map(str, places.values.get("tier", ()))
    return [tier for tier in tiers if headings.key(tier) not in (*_SMALL_TIERS, *_LARGE_TIERS)]
