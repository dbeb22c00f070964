"""Taking one object out of a scan's meshes: by what is selected, by materials, by a box, or by all of them."""

from bpy.types import Collection, Context, Material, Object
from mathutils import Matrix

from ...engine.formats.errors import InputError
from .. import scans
from ..blender.names import give_name, plain_name
from ..blender.objects import scratch_data, snapshots, world_points
from ..parts.root import next_to, occupants
from .cutting import Part


def selection(scan: Collection) -> list[Object]:
    """The meshes with selected faces in Edit Mode, else the selected ones. A selected root means none in particular."""
    if editing := [obj for obj in scans.meshes(scan) if obj.mode == "EDIT"]:
        return [obj for obj in editing if obj.data.total_face_sel]
    whole = any(root.select_get() for root in scans.parts(scan, "root"))
    return [] if whole else [obj for obj in scans.meshes(scan) if obj.select_get()]


def extract(
    context: Context,
    scan: Collection,
    meshes: list[Object],
    bases: set[Material],
    box: Object | None,
    *,
    selected_faces: bool,
    crumbs: float,
    close: bool,
) -> Object:
    """A new object where the part is, in no collection yet. Pieces under `crumbs` of the largest are dropped."""
    context.view_layer.update()
    if box is not None and not box.matrix_world.determinant():
        raise InputError(box.name, "is flat", "Scale it up along each axis.")
    part = Part(close)
    try:
        with scratch_data():
            for mesh, matrix in snapshots(context, meshes):
                if not mesh.materials or bases & set(mesh.materials):
                    part.add(mesh, matrix)
        part.keep(lambda face: part.materials[face.material_index] in bases and (face.select or not selected_faces))
        if box is not None:
            part.keep_inside(box.matrix_world @ Matrix.Scale(box.empty_display_size, 4))
        part.drop_crumbs(crumbs)
        if not part.mesh.faces:
            cure = "Choose other materials, or move the box." if box else "Choose other materials."
            raise InputError(scan.name, "has no surface that fits this choice", cure)
        obj = part.to_object()
    finally:
        part.mesh.free()
    obj[scans.SOURCE] = scan.flashscan.uid
    give_name(obj, plain_name(obj))
    give_name(obj.data, obj.name)
    return obj


def put_beside(context: Context, obj: Object) -> None:
    """Along +X, clear of the scans and of what was extracted before."""
    obj.location.x += next_to(world_points([obj]), list(occupants(context).values()))
