"""What a schedule means for a region's own units. It never leaves the region."""

from pydantic import BaseModel


class UnitDispatch(BaseModel):
    """Each unit has one value a slot."""

    output_mw: dict[str, list[float]]
    reserve_up_mw: dict[str, list[float]]
    reserve_down_mw: dict[str, list[float]]
    cost: float  # over the horizon
