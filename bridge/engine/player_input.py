"""The player's way into the pictures, and the recorder's way out of them."""

from collections.abc import Iterator

from bridge.engine.dispatch import Dispatch
from bridge.engine.trigger import Trigger, TriggerLayer
from bridge.mapping.player_layer import PlayerFrame, PlayerLayer
from bridge.patch.show import UsedChannels


class PlayerInput:
    def __init__(self, dispatch: Dispatch) -> None:
        self._dispatch = dispatch
        self.channels: UsedChannels | None = None  # while the patch has a player
        self.frame: PlayerFrame | None = None

    def layers(self) -> Iterator[PlayerLayer]:
        return filter(None, (pipeline.picture.player for pipeline in self._dispatch.pipelines.values()))

    def replan(self, channels: UsedChannels | None, over_senders: bool) -> None:
        """With the same channels, all carries on. With others, the frame that is shown is copied across."""
        if channels and self.channels and channels.is_like(self.channels):
            self.channels.show = channels.show
        else:
            if channels and self.channels and self.frame and self.frame.levels:
                self.frame = self.frame._replace(levels=channels.spreader((*self.channels.ranges,))(self.frame.levels))
            self.channels, self.frame = channels, self.frame if channels else None
        for layer in self.layers():
            assert self.channels
            layer.locate(self.channels)
            layer.show(self.frame)
            layer.over_senders = over_senders

    def follow_trigger(self, layer: TriggerLayer | None, now: float) -> None:
        """At a reload. The level that has fired is remembered, so that it does not fire again."""
        trigger = self._dispatch.trigger = (self._dispatch.trigger or Trigger(layer)) if layer else None
        if trigger and layer:
            trigger.layer = layer
            trigger.commit(now)

    def take_trigger(self) -> int | None:
        """The trigger's level, once, if it has come to rest at a new one since the last call."""
        return self._dispatch.trigger.take() if self._dispatch.trigger else None

    def show(self, frame: PlayerFrame | None, now: float) -> None:
        self.frame = frame
        for pipeline in self._dispatch.pipelines.values():
            if pipeline.picture.play(frame, now):
                self._dispatch.redraw(pipeline, now)

    def arriving(self) -> bytes:
        """The levels of the used channels, from what the senders last gave each segment."""
        assert self.channels
        levels = bytearray(self.channels.blank)
        for layer in self.layers():
            layer.record(levels)
        return bytes(levels)
