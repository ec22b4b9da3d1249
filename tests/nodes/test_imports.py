import subprocess
import sys


def test_a_node_loads_neither_the_solver_nor_the_orchestrators_libraries():
    code = (
        "import sys, nodes.launcher, nodes.command, orchestrator.cli, broker.zeromq, broker.mqtt\n"
        "from nodes.rules import BUILT_IN, load_rule\n"
        "[load_rule(name) for name in BUILT_IN]\n"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split())
    assert "nodes.rules.proximal" in loaded
    assert not loaded & {"bandmarket.solver", "scipy", "pydantic", "typer", "rich", "matplotlib"}
