"""Objects to a file through Blender's exporters, which are handed copies and write into a scratch folder."""

import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import bpy
from bpy.types import ID, Context, Object
from mathutils import Matrix, Vector

from ...engine.formats.errors import InputError
from ...engine.formats.files import replace_files
from .. import scans
from ..blender.objects import base_of, bounds, new_collection, scratch_data, snapshots, unit_of_one_metre
from ..materials.recoloring import bake_recoloring
from . import baking
from .flattening import flatten, surface_shader
from .tangents import mend_tangents
from .texture_files import TextureFiles


def _write_gltf(path: Path, collection: str) -> set[str]:
    return bpy.ops.export_scene.gltf(
        filepath=str(path),
        export_format="GLB",
        collection=collection,
        use_active_scene=True,
        export_tangents=True,
        export_animations=False,
    )


def _write_usd(path: Path, collection: str) -> set[str]:
    return bpy.ops.wm.usd_export(
        filepath=str(path),
        collection=collection,
        convert_orientation=True,  # +Y up, which viewers of .usdz assume
        convert_world_material=False,
        export_custom_properties=False,
        export_textures_mode="NEW" if path.suffix.lower() == ".usdz" else "KEEP",
    )


def _write_fbx(path: Path, collection: str) -> set[str]:
    return bpy.ops.export_scene.fbx(
        filepath=str(path),
        collection=collection,
        path_mode="STRIP",
        apply_unit_scale=False,
        apply_scale_options="FBX_SCALE_ALL",  # or game engines show a scale of 100
        mesh_smooth_type="FACE",
        use_tspace=True,
        bake_anim=False,
    )


def _write_obj(path: Path, collection: str) -> set[str]:
    return bpy.ops.wm.obj_export(
        filepath=str(path), collection=collection, path_mode="STRIP", export_pbr_extensions=True
    )


@dataclass(frozen=True)
class Format:
    label: str
    suffixes: tuple[str, ...]  # the first is the default
    about: str
    write: Callable[[Path, str], set[str]]
    addon: str = ""


FORMATS = {
    "GLTF": Format("glTF", (".glb",), "One .glb file, for the web and game engines", _write_gltf, "io_scene_gltf2"),
    "USD": Format("USD", (".usdz", ".usdc", ".usda", ".usd"), "One .usdz file, for film tools and AR", _write_usd),
    "FBX": Format("FBX", (".fbx",), "An .fbx file with its textures beside it", _write_fbx, "io_scene_fbx"),
    "OBJ": Format("OBJ", (".obj",), "An .obj file with an .mtl file and textures beside it", _write_obj),
}
_SINGLE_FILES = (".glb", ".usdz")


@dataclass(frozen=True)
class Options:
    bake_size: int = 0  # the width of one texture set for all objects; 0 keeps their materials
    at_origin: bool = False


class FilesExist(InputError):
    def __init__(self, paths: list[Path]) -> None:
        others = f", like {', '.join(path.name for path in paths[1:])}" if paths[1:] else ""
        super().__init__(paths[0], f"exists already{others}", "Choose another name, or pass overwrite=True.")
        self.paths = paths


def why_unavailable(key: str) -> str | None:
    kind = FORMATS[key]
    if key == "USD" and not bpy.app.build_options.usd:
        return "This Blender was built without USD. The one from blender.org has it"
    if kind.addon and kind.addon not in bpy.context.preferences.addons:
        return f"Enable Blender's {kind.label} add-on in the preferences"
    return None


def format_of(path: str) -> str | None:
    return next((key for key, kind in FORMATS.items() if path.lower().endswith(kind.suffixes)), None)


def selected_meshes(context: Context) -> list[Object]:
    """A scan's root stands for all of its meshes."""
    selected = list(context.view_layer.objects.selected)
    selected += [child for obj in selected if obj.get(scans.PART) == "root" for child in obj.children]
    return [obj for obj in dict.fromkeys(selected) if obj.type == "MESH" and scans.PART not in obj]


def export(context: Context, objects: list[Object], path: Path, overwrite: bool, options: Options) -> list[str]:
    """Write the objects as they are now, even while hidden, and name the materials that the file only approximates.

    A failure leaves the scene and older files whole.
    """
    key = format_of(path.name)
    assert key is not None
    if reason := why_unavailable(key):
        raise InputError(path, "cannot be exported", f"{reason}.")
    if options.bake_size and "cycles" not in bpy.context.preferences.addons:
        raise InputError(path, "baking needs Cycles", "Enable its add-on in the preferences.")
    if not path.parent.is_dir():
        raise InputError(path, "cannot be written (there is no such folder)", "Choose another place.")
    single = path.suffix.lower() in _SINGLE_FILES
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        out, inner = Path(scratch, "out"), Path(scratch, "textures")
        out.mkdir()
        inner.mkdir()
        files = TextureFiles(inner if single else out, path.stem)
        if not overwrite and (single or options.bake_size):  # Where the names are known, ask before the slow part.
            beside = [] if single else [files.name(label) for label in baking.MAPS]
            _refuse_existing(path, [path.name, *beside, *[f"{path.stem}.mtl"] * (key == "OBJ")])
        try:
            approximated = _draft(context, objects, out / path.name, files, options)
        except RuntimeError as error:
            cause = f"could not be exported ({str(error).strip().splitlines()[-1]})"
            raise InputError(path, cause, "Try another format, or fewer objects.") from error
        # The main file comes last, so that it never names a texture that is not there yet.
        drafts = sorted((draft for draft in out.iterdir() if draft.is_file()), key=lambda d: d.name == path.name)
        if not overwrite:
            _refuse_existing(path, [draft.name for draft in reversed(drafts)])
        try:
            for draft in drafts:
                if (path.parent / draft.name).is_dir():
                    raise InputError(path.parent / draft.name, "is a folder", "Choose another name.")
            replace_files(path.parent, {draft.name: draft.read_bytes() for draft in drafts})
        except OSError as error:
            raise InputError(path, f"cannot be written ({error.strerror})", "Choose another place.") from error
    return approximated


def _refuse_existing(path: Path, names: Iterable[str]) -> None:
    if existing := [path.parent / name for name in names if os.path.lexists(path.parent / name)]:
        raise FilesExist(existing)


def _draft(context: Context, objects: list[Object], path: Path, files: TextureFiles, options: Options) -> list[str]:
    key, bake_size = format_of(path.name), options.bake_size
    assert key is not None
    with ExitStack() as lent, scratch_data():  # Names go back once the copies are gone.
        copies = _copy_objects(context, objects, options.at_origin, lent)
        if not copies:
            raise InputError(objects[0].name, "has no faces", "Select another object.")
        materials = baking.copy_materials(copies, fill_gaps=bool(bake_size))
        if bake_size:
            approximated = [own.name for own, copy in materials.items() if own and not surface_shader(copy)]
            baking.bake(copies, path.stem, bake_size, files, for_gltf=key == "GLTF")
        else:
            for own, copy in materials.items():
                _lend_name(own, copy, lent)
                bake_recoloring(copy)
            rest = flatten(list(materials.values()), [obj.data for obj in copies], None if key == "GLTF" else files)
            approximated = [material.name for material in rest]
        collection = new_collection("Export", context.scene.collection, copies)
        context.view_layer.update()
        with unit_of_one_metre(context.scene):  # The copies are in metres already.
            if FORMATS[key].write(path, collection.name) != {"FINISHED"} or not path.is_file():
                raise RuntimeError("Blender's exporter gave up")
        if key == "GLTF":
            mend_tangents(path)
    return approximated


def _copy_objects(context: Context, objects: list[Object], at_origin: bool, lent: ExitStack) -> list[Object]:
    """In metres, and with their scale applied unless that would bend their normals."""
    units = context.scene.unit_settings
    placement = Matrix.Scale(1.0 if units.system == "NONE" else units.scale_length, 4)
    placement @= Matrix.Translation(-base_of(*bounds(context, objects)) if at_origin else Vector())
    copies = []
    for obj, (mesh, matrix) in zip(objects, snapshots(context, objects), strict=True):
        if not mesh.polygons:
            continue
        matrix = placement @ matrix
        scale = matrix.to_scale()
        if min(scale) > 0 and max(scale) < 1.0001 * min(scale):
            mesh.transform(Matrix.Scale(scale.x, 4))
            matrix @= Matrix.Scale(1 / scale.x, 4)
        copies.append(bpy.data.objects.new(obj.name, mesh))
        copies[-1].matrix_world = matrix
        _lend_name(obj, copies[-1], lent)
        if (namesake := bpy.data.meshes.get((copies[-1].name, None))) not in (None, mesh):
            _lend_name(namesake, mesh, lent)
        mesh.name = copies[-1].name  # USD's readers may take this name for the object's.
    return copies


def _lend_name(owner: ID, copy: ID, lent: ExitStack) -> None:
    """Names are unique, and the file should not say "Vase.001"."""
    name = owner.name
    if owner.library is None and owner.override_library is None:
        lent.callback(setattr, owner, "name", name)
        owner.name = "Being exported"
    copy.name = name
