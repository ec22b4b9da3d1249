"""What the page shows: one JSON frame a request, of bounded size whatever the market."""

from orchestrator.watch.view.frames import Frames

__all__ = ["Frames"]
