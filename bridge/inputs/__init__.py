"""Sockets: receiving in batches, multicast membership and replies to discovery."""
