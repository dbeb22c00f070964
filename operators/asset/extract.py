import bpy
from bpy.props import BoolProperty, CollectionProperty, FloatProperty
from bpy.types import Collection, Context, Event, Object, PropertyGroup

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.asset import extracting
from ...scene.blender.viewports import select_only
from ..base import Verb
from ..requirements import editable_scan, meshes, needs, object_mode


def _box(context: Context) -> Object | None:
    return extracting.find_box(scans.polled_scan(context))


_no_box = needs(lambda context: not _box(context), "This scan has a box already")


class AddExtractBox(Verb):
    bl_idname = "flashscan.add_extract_box"
    bl_label = "Add Box"
    bl_description = "Put a box around the selected meshes. Move, turn and scale it to enclose what you want to extract"
    bl_options = {"UNDO"}
    requires = (editable_scan, meshes, object_mode, _no_box)

    def run(self, context: Context) -> None:
        extracting.add_box(context, scans.polled_scan(context))


class RemoveExtractBox(Verb):
    bl_idname = "flashscan.remove_extract_box"
    bl_label = "Remove Box"
    bl_description = "Delete the box, and extract by materials alone"
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode, needs(_box, "This scan has no box"))

    def run(self, context: Context) -> None:
        bpy.data.objects.remove(_box(context))


class BasisChoice(PropertyGroup):
    """Its `name` is a material's."""

    use: BoolProperty(name="Use", description="Take the faces of this material", default=True)  # type: ignore[valid-type]


class ExtractObject(Verb):
    bl_idname = "flashscan.extract_object"
    bl_label = "Extract Object"
    bl_description = "Copy the part of the scan that has the chosen materials and lies in the box, as a mesh of its own"
    bl_options = {"REGISTER", "UNDO"}
    requires = (meshes, object_mode)

    bases: CollectionProperty(  # type: ignore[valid-type]
        type=BasisChoice,
        name="Materials",
        description="The materials to take. By default all within a box, else the highlighted one",
        options={"SKIP_SAVE"},
    )
    use_box: BoolProperty(  # type: ignore[valid-type]
        name="Only Inside the Box", description="Cut off what is outside the box", default=True, options={"SKIP_SAVE"}
    )
    close_cuts: BoolProperty(  # type: ignore[valid-type]
        name="Close Cuts", description="Fill the holes where the object was joined to the rest", default=True
    )
    crumbs: FloatProperty(  # type: ignore[valid-type]
        name="Drop Pieces Under",
        description="Leave out loose pieces with less than this share of the largest piece's area",
        default=10,
        min=0,
        max=100,
        precision=0,
        subtype="PERCENTAGE",
    )
    beside: BoolProperty(  # type: ignore[valid-type]
        name="Place Beside the Scan", description="Stand the copy next to the scan, not on the original", default=True
    )

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._suggest_bases(scans.polled_scan(context))
        return context.window_manager.invoke_props_dialog(self, confirm_text="Extract")

    def draw(self, context: Context) -> None:
        column = self.layout.column(align=True)
        column.label(text="Materials")
        for choice in self.bases:
            column.prop(choice, "use", text=choice.name, translate=False)
        self.layout.separator()
        scan = scans.active_scan(context)
        if scan is not None and extracting.find_box(scan):
            self.layout.prop(self, "use_box")
        for name in ("close_cuts", "beside", "crumbs"):
            self.layout.prop(self, name)

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        self._suggest_bases(scan)
        known = {material.name: material for material in scans.materials(scan)}
        names = [choice.name for choice in self.bases if choice.use]
        if not names or not known.keys() >= set(names):
            cause = f"has no material “{min(set(names) - known.keys())}”" if names else "no material was chosen"
            raise InputError(scan.name, cause, f"Choose from {', '.join(known)}.")
        box = extracting.find_box(scan) if self.use_box else None
        chosen = {known[name] for name in names}
        obj = extracting.extract(context, scan, chosen, box, self.crumbs / 100, self.close_cuts)
        if self.beside:
            extracting.put_beside(context, obj, scan)
        context.scene.collection.objects.link(obj)
        select_only(context, [obj])
        faces = len(obj.data.polygons)
        self.report({"INFO"}, f"Extracted {obj.name}, with {faces:,} face{'s' * (faces != 1)}")

    def _suggest_bases(self, scan: Collection) -> None:
        if self.bases:
            return
        highlighted = None if self.use_box and extracting.find_box(scan) else scans.active_basis(scan)
        for material in scans.materials(scan):
            choice = self.bases.add()
            choice.name, choice.use = material.name, highlighted in (None, material)
