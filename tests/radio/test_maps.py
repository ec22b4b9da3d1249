"""Tiers and sectors on the report's map, and in the live map's frames."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from orchestrator.experiment import prepare
from orchestrator.pages.map import draw_map, map_caption, positions
from orchestrator.pages.saved_run import read_run
from orchestrator.watch.map import Map
from tests.watching import recorded

CELLS = {"grid": 0, "radio": "uma", "sectors": 3, "small_cells": 2, "users": 6}


@pytest.mark.slow
def test_both_maps_show_which_way_sectors_face_and_which_cells_are_small(tmp_path):
    result, recorder = recorded(**CELLS, transport="sim", max_rounds=2, out=tmp_path)
    saved, axes = read_run(tmp_path), Figure().subplots()
    draw_map(axes, saved, *positions(saved))
    sites = [one for one in axes.collections if one.zorder == 4 and len(one.get_offsets())]
    assert [len(one.get_offsets()) for one in sites] == [2, 1, 1, 1]
    east, north = np.array([one.get_paths()[0].vertices.mean(axis=0) for one in sites[1:]]).T
    assert np.allclose(np.degrees(np.arctan2(east, north)), [0, 120, -120], atol=3)
    assert "sector" in map_caption(saved) and "small cells" in map_caption(saved)

    world = prepare(result.scenario, result.market).world
    frame = Map(world).frame(recorder.readings[-1], np.arange(0), None)
    drawn = json.loads(json.dumps(frame, allow_nan=False))["provider"]
    assert (drawn["small"], drawn["azimuth"]) == ([3, 4], [0, 120, 240, None, None])
