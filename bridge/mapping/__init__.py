"""Channels to pixels: layout, colour and power. Nothing here does I/O or reads a clock."""
