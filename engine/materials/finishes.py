"""Choosing a material's finish from what each one costs on the mesh, at the photos' own resolution."""

from typing import NamedTuple

import numpy as np

from .options import FINISH


class Finish(NamedTuple):
    roughness: float
    metallic: float
    specular: float  # a non-metal's highlight as a share of the default


UNMEASURED = Finish(0.5, 0.0, 1.0)  # Blender's default

# The finishes that are tried, kind after kind. Costs are per texel, in nats.
TRIED = [Finish(roughness, *kind[:2]) for kind in FINISH.kinds for roughness in FINISH.roughnesses]
_LOGS = np.log(FINISH.roughnesses)
_DOUBTS = np.array(
    [kind[2] + FINISH.roughness_doubt * (_LOGS - np.log(FINISH.usual_roughness)) ** 2 for kind in FINISH.kinds]
).ravel()


def best_finish(costs: np.ndarray) -> Finish:
    """`costs` [F] are of those `TRIED`."""
    return TRIED[(costs + _DOUBTS).argmin()]


def could_be_wear(own: np.ndarray, other: np.ndarray) -> bool:
    """Whether a roughness map could turn the finish that the costs `other` [F] ask for into that of `own` [F]."""
    return _alike(best_finish(own), best_finish(other), FINISH.worn_roughness)


def could_share(own: np.ndarray, other: np.ndarray) -> bool:
    """Whether a region with the costs `own` [F] can take the finish that the costs `other` [F] ask for."""
    theirs, mine = (int((costs + _DOUBTS).argmin()) for costs in (other, own))
    alike = _alike(TRIED[mine], TRIED[theirs], FINISH.same_roughness)
    return bool(alike or own[theirs] - own[mine] < FINISH.tolerable_rise)


def _alike(first: Finish, second: Finish, reach: float) -> bool:
    """`reach` is in the logarithm of the roughness."""
    return first.metallic == second.metallic and abs(np.log(first.roughness / second.roughness)) < reach
