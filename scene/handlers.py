"""Keeping up with what Blender does to the data."""

import bpy
from bpy.app.handlers import persistent
from bpy.types import Depsgraph, Material, Mesh, Object, Scene

from . import scans
from .blender import cache
from .editing import bases, picking, upgrading
from .materials import stand_ins
from .parts.surfel_nodes import HAS_SPLATS, SPLAT_OPACITY
from .parts.surfels import clouds


@persistent
def _geometry_changed(scene: Scene, depsgraph: Depsgraph) -> None:
    changed = [update.id for update in depsgraph.updates if update.is_updated_geometry]
    # Blender 5.3 reports new geometry for an object whose material has changed, at every step of a slider.
    if depsgraph.id_type_updated("MATERIAL") and not any(isinstance(data, Mesh) for data in changed):
        return
    for data in changed:
        if isinstance(data, Object):
            cache.forget(data.original)


@persistent
def _materials_changed(scene: Scene, depsgraph: Depsgraph) -> None:
    for material in [update.id.original for update in depsgraph.updates if isinstance(update.id, Material)]:
        stand_ins.refresh(material)


_data_replaced = persistent(lambda *_: cache.forget_all())


@persistent
def _data_loaded(*_: object) -> None:
    cache.forget_all()
    for scan in list(bpy.data.collections):
        if scan.flashscan.version and scans.refusal(scan) is None:
            upgrading.upgrade(scan)
            if not HAS_SPLATS and any(SPLAT_OPACITY in obj.data.attributes for obj in clouds(scan)):
                bases.share_with_surfels(scan)  # Saved with splats, which this Blender must draw as discs.


def _clicked() -> None:
    picking.highlight_active_material(bpy.context)


@persistent
def _subscribe(*_: object) -> None:
    """Opening a file ends all subscriptions. Unlike a handler, they never fire in the middle of a script."""
    bpy.msgbus.clear_by_owner(_clicked)
    for key in ((bpy.types.LayerObjects, "active"), (Object, "active_material_index")):
        bpy.msgbus.subscribe_rna(key=key, owner=_clicked, args=(), notify=_clicked)


_HANDLERS = (
    ("load_post", _subscribe),
    ("depsgraph_update_post", _geometry_changed),
    ("depsgraph_update_post", _materials_changed),
    ("frame_change_post", _geometry_changed),
    ("undo_post", _data_replaced),
    ("redo_post", _data_replaced),
    ("load_post", _data_loaded),
    ("blend_import_post", _data_loaded),
)


def register() -> None:
    for event, handler in _HANDLERS:
        getattr(bpy.app.handlers, event).append(handler)
    _subscribe()


def unregister() -> None:
    for event, handler in _HANDLERS:
        getattr(bpy.app.handlers, event).remove(handler)
    bpy.msgbus.clear_by_owner(_clicked)
    cache.forget_all()
