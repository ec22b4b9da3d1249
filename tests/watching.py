"""An observer that keeps every round, for tests that compare or inspect trajectories."""

import numpy as np

import orchestrator


class Recorder(orchestrator.Observer):
    def __init__(self):
        self.readings, self.heard = [], []

    def observed(self, reading):
        self.readings.append(reading)
        self.heard.append(reading.snapshot.heard.copy())  # the simulator's holds for one round

    def table(self, field):
        """One row a round of a snapshot's field."""
        return np.array([getattr(reading.snapshot, field) for reading in self.readings])


def recorded(market=None, **flags):
    recorder = Recorder()
    return orchestrator.run(market, observers=[recorder], **flags), recorder
