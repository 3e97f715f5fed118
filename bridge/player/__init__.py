"""Plays and records FSEQ files. Only its threads touch a disk; the rest takes the time as an argument."""
