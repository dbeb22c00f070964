"""Editing a scan's materials."""

from .assign_faces import AssignFaces, NewBasis
from .merge_basis import MergeBasis
from .pick_basis import PickBasis
from .reset import ResetBases, ResetBasis

CLASSES = (PickBasis, MergeBasis, AssignFaces, NewBasis, ResetBasis, ResetBases)
