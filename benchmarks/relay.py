"""Do handsets behind the relay meet the network that ours emulate for themselves?

    npm install --prefix examples/js
    python -m benchmarks.relay [--markets 10] [--transport zmq mqtt]

Each market is played twice on a free clock, with 50% downlink loss and 3 ticks of latency: by our
handsets, and by the JavaScript one in every user's seat. The loss is the share of the prices sent
that the handsets themselves did not count as delivered.
"""

import argparse
import shlex
from pathlib import Path
from statistics import median

import bandmarket
import orchestrator
from orchestrator.experiment import Observer

USERS, PROVIDERS = 3, 2
HANDSET = shlex.join(["node", str(Path(__file__).parents[1] / "examples/js/handset.mjs")])
NETWORK = {"downlink": {"loss": 0.5, "latency": "3ticks"}}


class Hearing(Observer):
    def began(self, experiment):
        self.seats = experiment.health

    def total(self, role, count):
        return sum(seat[count] for seat in self.seats() if seat["role"] == role)


def play(seed, transport, tick, command=None):
    """The rounds to converge, and the share of prices lost."""
    hearing = Hearing()
    result = orchestrator.run(
        bandmarket.generate(USERS, PROVIDERS, seed),
        node=[f"user:{i}={command}" for i in range(USERS) if command],
        observers=[hearing],
        seed=seed,
        transport=transport,
        tick=tick,
        lease=60,  # the example learns no lease
        **NETWORK,
    )
    assert result.converged, result
    return result.rounds, 1 - hearing.total("user", "delivered") / hearing.total("provider", "sent")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--markets", type=int, default=10)
    parser.add_argument("--transport", nargs="+", default=["zmq", "mqtt"])
    parser.add_argument("--tick", default="40ms")
    parser.add_argument("--command", default=HANDSET, help="the relayed handset")
    given = parser.parse_args()
    for transport in given.transport:
        rows = []
        for seed in range(1, given.markets + 1):
            rows.append(
                [x for c in (None, given.command) for x in play(seed, transport, given.tick, c)]
            )
            print(
                transport,
                seed,
                "ours {} rounds, {:.1%}; relayed {}, {:.1%}".format(*rows[-1]),
                flush=True,
            )
        ours, _, relayed, lost = zip(*rows, strict=True)
        print(
            f"{transport}: median rounds {median(relayed):g} relayed and {median(ours):g} ours, "
            f"{median(relayed) / median(ours):.2f} times; relayed loss {min(lost):.1%} to "
            f"{max(lost):.1%}, median {median(lost):.1%}"
        )


if __name__ == "__main__":
    main()
