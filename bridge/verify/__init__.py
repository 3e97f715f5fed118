"""Judges a real waveform against its chip's datasheet."""
