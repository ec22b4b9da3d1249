"""The live view: a page that shows a run as it goes, and can disturb it.

`session` follows the run, `view` puts frames together from what it kept, `actions` turns requests
into events, `server` speaks HTTP and decides who may, and `static/` is the page.
"""

from orchestrator.watch.server import DEFAULT_LISTEN, serving
from orchestrator.watch.session import Session

__all__ = ["DEFAULT_LISTEN", "Session", "serving"]
