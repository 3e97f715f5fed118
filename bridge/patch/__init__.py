"""YAML to a validated, immutable model."""

from bridge.patch.model import OutputSettings
from bridge.patch.problems import PatchError, Place, Problem
from bridge.patch.rig import Chain, Channels, Patch, Segment, Span

__all__ = [
    "Chain",
    "Channels",
    "OutputSettings",
    "Patch",
    "PatchError",
    "Place",
    "Problem",
    "Segment",
    "Span",
]
