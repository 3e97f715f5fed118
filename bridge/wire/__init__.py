"""Pulse solving and encodings, with no device."""
