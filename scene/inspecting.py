"""Isolating a basis and showing its weights. Both are painted over the viewport and change no data."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

from bpy.types import Collection


def true_materials(scan: Collection) -> AbstractContextManager[None]:
    """Inside, the scan shows its real materials. There is nothing to switch off, as no exporter sees an overlay."""
    return nullcontext()
