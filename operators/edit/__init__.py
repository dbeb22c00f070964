"""Editing a scan's materials."""

from .assign import AssignFaces, MergeBasis, NewBasis
from .pick_basis import PickBasis
from .recolor_ground import RecolorGround
from .reset import ResetBases, ResetBasis

CLASSES = (PickBasis, MergeBasis, AssignFaces, NewBasis, RecolorGround, ResetBasis, ResetBases)
