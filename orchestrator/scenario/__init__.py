"""What an experiment is: its schema, its units, and its file."""

from orchestrator.scenario.events import Event
from orchestrator.scenario.files import changed, load_scenario, scenario_text, settings_of
from orchestrator.scenario.schema import Scenario

__all__ = ["Event", "Scenario", "changed", "load_scenario", "scenario_text", "settings_of"]
