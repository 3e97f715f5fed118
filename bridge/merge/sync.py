"""Holding data for ArtSync, E1.31 sync or DDP PUSH."""

from bridge.merge.feed import NEVER, Stream
from bridge.merge.sequence import Sequence

TIMEOUTS = {"artnet": 4.0, "sacn": 2.5, "ddp": 2.5}


class SyncClock:
    """One sender's sync. Its data is held only while its syncs really come."""

    __slots__ = ("active", "freezes", "held", "named", "own_sync_at", "sequence", "synced_at", "timeout")

    def __init__(self, protocol: str) -> None:
        self.timeout = TIMEOUTS[protocol]
        self.active = False
        self.named = False  # data asks for this sync
        self.sequence = Sequence(zero_is_off=True)  # some senders leave the number of their syncs at 0
        self.freezes = False  # keep holding after sync is lost
        self.synced_at = self.own_sync_at = NEVER
        self.held: dict[tuple[Stream, int], bytes] = {}  # by stream and first slot

    def sync(self, now: float) -> None:
        self.active, self.synced_at = True, now
        self.release(now)

    def release(self, now: float) -> None:
        held, self.held = self.held, {}
        # The sync of an outranked source must not cut into the winner's frame.
        shown = (stream for stream, _ in held if not stream.joined or stream in stream.feed.merger.winners)
        listeners = {listener: None for stream in shown for listener in stream.feed.listeners}
        for listener in listeners:
            listener.flush()
        for (stream, start), levels in held.items():
            stream.feed.write(stream, start, levels, now)
        for listener in listeners:
            listener.release()

    def overdue(self, now: float) -> bool:
        return self.active and now - self.synced_at >= self.timeout

    def give_up(self, now: float) -> None:
        """Show what is held, and go back to showing data as it arrives."""
        self.active = False
        self.release(now)

    def forget(self, stream: Stream) -> None:
        whole_universes = stream.sender.protocol != "ddp"
        for key in [(stream, 0)] if whole_universes else [key for key in self.held if key[0] is stream]:
            self.held.pop(key, None)
