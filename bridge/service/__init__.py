"""Wires the stages together into a running bridge."""
