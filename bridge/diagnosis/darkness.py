"""Whether the pixels need their supply."""

from bridge.engine.loop import Engine
from bridge.engine.pipeline import Pipeline
from bridge.mapping.depth import light_of

_DARK_AFTER = 30.0  # seconds, so that a pause or a restart does not make a relay chatter


class Darkness:
    def __init__(self, engine: Engine, now: float) -> None:
        self._engine, self._lit_at = engine, now
        self._black: dict[Pipeline, bytes] = {}  # frames that need no second look
        self.is_lit: bool | None = None  # not known at first: it may have been lit until just before the start

    def follow(self, now: float) -> bool:
        """Several times a second. Returns whether `is_lit` has changed."""
        before = self.is_lit
        if self._is_active() or self._has_light():
            self.is_lit, self._lit_at = True, now
        elif now - self._lit_at >= _DARK_AFTER:
            self.is_lit = False
        return self.is_lit != before

    def _is_active(self) -> bool:
        """A show needs the supply through its black passages too. A console that only has the trigger does not."""
        engine, frame = self._engine, self._engine.player.frame
        if not engine.master.level:
            return False
        if frame and not frame.is_dark:
            return True
        return any(universe.members for protocol in engine.receivers for universe in engine.pixel_universes(protocol))

    def _has_light(self) -> bool:
        pipelines = self._engine.pipelines.values()
        if any(self._black.get(pipeline) is not pipeline.pixels and _gives_light(pipeline) for pipeline in pipelines):
            return True
        self._black = {pipeline: pipeline.pixels for pipeline in pipelines}
        return False


def _gives_light(pipeline: Pipeline) -> bool:
    """Black is not all zeros to a chip with a brightness field, and dither shows what rounds to zero."""
    chains = enumerate(pipeline.output.chains)
    if any(light_of(chain, pipeline.chain_pixels(number)).any() for number, chain in chains):
        return True
    return any(run.chains[0].dither and run.target.any() for run in pipeline.renderer.runs)
