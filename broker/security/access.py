"""What the two kinds of client may do. The one rule: only the orchestrator publishes commands."""

import re

NODE, ORCHESTRATOR, BROKER = "node", "orchestrator", "broker"
CLIENTS = (NODE, ORCHESTRATOR)

# Matches the start of a ZeroMQ frame that a node's subscription to its commands would let through.
COMMAND = re.compile(rb"bandmarket/[^/\0]*/command/")

MOSQUITTO_ACL = f"""\
user {ORCHESTRATOR}
topic readwrite bandmarket/#

user {NODE}
topic readwrite bandmarket/+/price/+
topic readwrite bandmarket/+/demand/+
topic readwrite bandmarket/+/probe/+
topic write bandmarket/+/report
topic read bandmarket/+/command/+
"""
