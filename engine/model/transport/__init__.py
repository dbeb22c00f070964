"""Cast shadows and bounce light, traced against the surfels on the CPU."""

from .bounces import bounce
from .occluders import Ground, Occluders
from .shadows import shadow

__all__ = ["Ground", "Occluders", "bounce", "shadow"]
