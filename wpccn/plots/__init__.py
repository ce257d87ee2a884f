"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes. None needs a display."""

from wpccn.plots.canvas import new_axes
from wpccn.plots.distribution import plot_gaps
from wpccn.plots.pattern import plot_beams
from wpccn.plots.progress import plot_progress
from wpccn.plots.routes import plot_network
from wpccn.plots.saving import save
from wpccn.plots.sweep import plot_sweep
from wpccn.plots.timeline import plot_schedule

__all__ = [
    "new_axes",
    "plot_beams",
    "plot_gaps",
    "plot_network",
    "plot_progress",
    "plot_schedule",
    "plot_sweep",
    "save",
]
