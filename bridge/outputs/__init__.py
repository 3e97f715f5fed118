"""Devices. The names here are the public interface for a backend."""

from bridge.outputs.base import Output, OutputError, Timing
from bridge.patch import OutputSettings, Problem

__all__ = ["Output", "OutputError", "OutputSettings", "Problem", "Timing"]
