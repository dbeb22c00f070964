"""A rebuilt result takes the place of its earlier scan, which is kept whole but switched off."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
from bpy.types import ID, Collection, Context

from .. import scans
from ..asset import sizing
from ..blender.names import give_name
from ..blender.objects import world_matrix
from ..editing import bases
from ..editing.locating import result_to_world
from ..materials import stand_ins
from ..materials.principled import editable_sockets
from ..parts.root import give_root
from .result import import_result

_SAME_COLOR = 0.2  # Solving the textures again moves a material's fitted colour by less.


def replace_scan(context: Context, earlier: Collection, folder: Path) -> Collection:
    """The new scan gets the earlier one's name, place and size, and its materials' names and edited values."""
    name, names = earlier.name, {data: data.name for data in _named_parts(earlier)}
    with ExitStack() as on_failure:
        for data, own in names.items():
            on_failure.callback(setattr, data, "name", own)
            give_name(data, f"{own} Before")
        scan = import_result(context, folder, name)
        on_failure.pop_all()

    place = result_to_world(earlier)
    sizing.resize(context, scan, place.median_scale, views=False)  # for the flash's power
    root = give_root(scan)
    root.matrix_basis = place @ result_to_world(scan).inverted_safe() @ world_matrix(root)
    _carry_edits(earlier, scan, names)
    if context.scene.camera in scans.cameras(earlier):
        context.scene.camera = None
    for layer in scans.scan_layers(context.view_layer.layer_collection):
        if layer.collection == earlier:
            layer.exclude = True
    return scan


def _named_parts(scan: Collection) -> list[ID]:
    """Not the user's own materials, which may be in use elsewhere."""
    fitted = [entry for entry in scan.flashscan.bases[: scan.flashscan.fitted_count] if entry.material]
    trees = [entry.material.node_tree for entry in fitted if entry.material.node_tree]
    images = [node.image for tree in trees for node in tree.nodes if node.type == "TEX_IMAGE"]
    parts = [scan, *scan.children, *scan.all_objects, *(obj.data for obj in scan.all_objects)]
    parts += [entry.material for entry in fitted] + [image for image in images if image and image.packed_file]
    return [data for data in dict.fromkeys(parts) if data is not None and data.is_editable]


def _carry_edits(earlier: Collection, scan: Collection, names: dict[ID, str]) -> None:
    if earlier.flashscan.fitted_count != scan.flashscan.fitted_count:
        return
    for old, new in zip(earlier.flashscan.bases, scan.flashscan.bases, strict=False):
        if old.material not in names or not np.allclose(old.base_color, new.base_color, atol=_SAME_COLOR):
            continue
        give_name(new.material, names[old.material])
        sockets = editable_sockets(new.material)
        for name, value in bases.edited_values(old).items():
            if (socket := sockets.get(name)) is not None:
                socket.default_value = value
        stand_ins.refresh(new.material)
