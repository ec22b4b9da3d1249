from pathlib import Path

from my_rule import Haggle

STEP = float(Path(__file__).with_name("step.txt").read_text())


class Tuned(Haggle):
    def __init__(self, provider_step=0.15):
        super().__init__(STEP, provider_step)
