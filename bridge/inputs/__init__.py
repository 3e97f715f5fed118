"""Sockets: receiving in batches, and multicast membership."""
