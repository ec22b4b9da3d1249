"""The example handset, which knows only the protocol."""

import subprocess
import sys

import pytest

import bandmarket
from broker.security.making import make_keys
from tests.commands import ROOT
from tests.sites import Site, ended

# With these entries, any import of our code or of NumPy fails.
WITHOUT_US = (
    "import runpy, sys\n"
    "sys.modules |= dict.fromkeys(['bandmarket', 'broker', 'nodes', 'orchestrator', 'numpy'])\n"
    f"runpy.run_path({str(ROOT / 'examples/handset.py')!r}, run_name='__main__')"
)


def test_the_handset_plays_the_undecided_user_of_a_market_that_converges(tmp_path):
    channels = [[9.0, 1.0], [6.0, 5.0], [0.0, 8.0]]
    reference = bandmarket.solve(bandmarket.Market(channels))
    assert reference.demand[1].min() > 0.1
    (tmp_path / "c.csv").write_text("\n".join(",".join(map(str, row)) for row in channels))
    make_keys(keys := tmp_path / "keys")
    with Site(tmp_path, "mosquitto", keys) as site:
        site.broker()
        orchestrator = site.orchestrator("--channels", tmp_path / "c.csv", "--tick", "20ms")
        for role, index in (("provider", 0), ("provider", 1), ("user", 0), ("user", 2)):
            site.node(role, "--index", index)
        flags = [f"--port={site.endpoint.port}", "--index=1", f"--keys={keys / 'node'}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        handset = site.enter_context(
            subprocess.Popen([sys.executable, "-c", WITHOUT_US, *flags], **pipes)
        )
        site.callback(handset.kill)
        result = site.result(orchestrator)
        assert ended(handset) == (0, "playing user:1\nthe run has ended: converged\n")
    bought = [amount for user, _, amount in result["allocation"] if user == 1]
    assert bought == pytest.approx(reference.demand[1], abs=5e-3)
    assert not any(result["messages"]["rejected"].values())
