"""Editing a scan's materials."""

from .assign import AssignFaces, MergeBasis, NewBasis
from .pick_basis import PickBasis
from .reset import ResetBases, ResetBasis

CLASSES = (PickBasis, MergeBasis, AssignFaces, NewBasis, ResetBasis, ResetBases)
