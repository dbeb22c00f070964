"""Cast shadows and bounce light, traced against the surfels on the CPU."""

from .bounces import bounce
from .occluders import Occluders
from .shadows import shadow

__all__ = ["Occluders", "bounce", "shadow"]
