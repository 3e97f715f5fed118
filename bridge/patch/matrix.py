"""The keys of a matrix and of its panels."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bridge.patch.fields import Model, PixelCount, one_or_many, spelled

_Corner = Literal["top-left", "top-right", "bottom-left", "bottom-right"]
_Direction = Literal["rows", "columns"]


class Wiring(Model):
    start: Annotated[_Corner, spelled(_Corner)] = "top-left"
    direction: Annotated[_Direction, spelled(_Direction, horizontal="rows", vertical="columns")] = "rows"
    serpentine: bool = False


def _quarter_turns(degrees: int) -> int:
    if degrees % 90:
        raise ValueError(f"a panel cannot be turned by {degrees} degrees; use 0, 90, 180 or 270")
    return degrees % 360


_Turn = Annotated[int, Field(ge=-360, le=360), AfterValidator(_quarter_turns)]


class Panels(Wiring):
    """Equal panels. These keys say how the wire runs from one to the next."""

    across: PixelCount = 1
    down: PixelCount = 1
    order: tuple[PixelCount, ...] | None = None
    """In place of start, direction and serpentine: the panels in wire order, numbered in rows from 1 at top left."""
    rotate: Annotated[tuple[_Turn, ...], BeforeValidator(one_or_many, json_schema_input_type=_Turn | list[_Turn])] = (
        0,
    )
    """Degrees clockwise: one for all, or one for each panel in wire order."""

    @model_validator(mode="after")
    def _one_for_each(self) -> Self:
        count = self.across * self.down
        if self.order is not None and (len(self.order) != count or {*self.order} != {*range(1, count + 1)}):
            raise ValueError(f"`order` does not name each of the {count} panels once; list 1 to {count} in wire order")
        if self.order and (self.start, self.direction, self.serpentine) != ("top-left", "rows", False):
            raise ValueError("`order` cannot stand beside `start`, `direction` or `serpentine`; keep one of the two")
        if len(self.rotate) not in (1, count):
            raise ValueError(f"`rotate` has {len(self.rotate)} angles; give one, or one for each of the {count} panels")
        return self


class Matrix(Wiring):
    """The sender sends rows from the top left; these keys say how the wire runs."""

    width: PixelCount
    height: PixelCount
    panels: Panels | None = None
    """With these, start, direction and serpentine are those of one panel, before it is turned."""

    @model_validator(mode="after")
    def _whole_panels(self) -> Self:
        if (panels := self.panels) and (self.width % panels.across or self.height % panels.down):
            message = f"{self.width} x {self.height} pixels do not divide into {panels.across} x {panels.down} panels"
            raise ValueError(f"{message}; `width` and `height` are those of the whole matrix")
        return self
