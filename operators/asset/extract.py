import bpy
from bpy.props import BoolProperty, CollectionProperty, FloatProperty
from bpy.types import Context, Event, Object, PropertyGroup

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.asset import extracting
from ...scene.blender.viewports import select_only
from ...scene.editing import upgrading
from ...scene.preview.box import add_to_scan, on_scan
from ..base import Verb
from ..requirements import editable_scan, meshes, needs, object_mode


def _box(context: Context) -> Object | None:
    return on_scan(context.scene, scans.polled_scan(context))


_no_box = needs(lambda context: not _box(context), "This scan has a box already")


class AddExtractBox(Verb):
    bl_idname = "flashscan.add_extract_box"
    bl_label = "Add Subject Box"
    bl_description = "Put a box around the selected meshes. Extract Object and Reconstruct keep only what is inside"
    bl_options = {"UNDO"}
    requires = (editable_scan, meshes, object_mode, _no_box)

    def run(self, context: Context) -> None:
        select_only(context, [add_to_scan(context, scans.polled_scan(context))])


class RemoveExtractBox(Verb):
    bl_idname = "flashscan.remove_extract_box"
    bl_label = "Remove Subject Box"
    bl_description = "Delete the box, so that Extract Object and Reconstruct keep the whole subject"
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode, needs(_box, "This scan has no box"))

    def run(self, context: Context) -> None:
        bpy.data.objects.remove(_box(context))


class BasisChoice(PropertyGroup):
    """Its `name` is a material's."""

    use: BoolProperty(name="Use", description="Take the faces of this material", default=True)  # type: ignore[valid-type]


def _object_mode_or_faces(context: Context) -> str | None:
    if context.mode != "EDIT_MESH":
        return object_mode(context)
    editing = [obj for obj in extracting.selection(scans.polled_scan(context)) if obj.mode == "EDIT"]
    return None if editing else "Select faces of the scan, or switch to Object Mode"


class ExtractObject(Verb):
    bl_idname = "flashscan.extract_object"
    bl_label = "Extract Object"
    bl_description = "Copy the selected meshes or faces, some materials, or what lies in the box, as a mesh of its own"
    bl_options = {"REGISTER", "UNDO"}
    requires = (meshes, _object_mode_or_faces)

    bases: CollectionProperty(  # type: ignore[valid-type]
        type=BasisChoice,
        name="Materials",
        description="The materials to take. By default all of the selection or the box, else the highlighted one",
        options={"SKIP_SAVE"},
    )
    selected: BoolProperty(  # type: ignore[valid-type]
        name="Only What Is Selected",
        description="Take from the selected meshes, or in Edit Mode the selected faces. On unless materials are given",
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
        options={"SKIP_SAVE"},
    )
    beside: BoolProperty(  # type: ignore[valid-type]
        name="Place Beside the Scan", description="Stand the copy next to the scan, not on the original", default=True
    )

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._suggest(context)
        return context.window_manager.invoke_props_dialog(self, confirm_text="Extract")

    def draw(self, context: Context) -> None:
        column = self.layout.column(align=True)
        column.label(text="Materials")
        for choice in self.bases:
            column.prop(choice, "use", text=choice.name, translate=False)
        self.layout.separator()
        scan = scans.active_scan(context)
        if scan is not None and extracting.selection(scan):
            self.layout.prop(self, "selected")
        if scan is not None and _box(context):
            self.layout.prop(self, "use_box")
        for name in ("close_cuts", "beside", "crumbs"):
            self.layout.prop(self, name)

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        self._suggest(context)
        known = {material.name: material for material in scans.materials(scan)}
        names = [choice.name for choice in self.bases if choice.use]
        if not names or not known.keys() >= set(names):
            cause = f"has no material “{min(set(names) - known.keys())}”" if names else "no material was chosen"
            raise InputError(scan.name, cause, f"Choose from {', '.join(known)}.")
        box, chosen = _box(context) if self.use_box else None, {known[name] for name in names}
        sources = (self.selected and extracting.selection(scan)) or scans.meshes(scan)
        faces = self.selected and context.mode == "EDIT_MESH"
        if context.mode != "OBJECT":  # An undo step of Edit Mode would not hold the new object.
            bpy.ops.object.mode_set(mode="OBJECT")
        upgrading.upgrade(scan)
        options = {"selected_faces": faces, "crumbs": self.crumbs / 100, "close": self.close_cuts}
        obj = extracting.extract(context, scan, sources, chosen, box, **options)
        if self.beside:
            extracting.put_beside(context, obj)
        context.scene.collection.objects.link(obj)
        select_only(context, [obj])
        faces = len(obj.data.polygons)
        self.report({"INFO"}, f"Extracted {obj.name}, with {faces:,} face{'s' * (faces != 1)}")

    def _suggest(self, context: Context) -> None:
        if self.bases:
            return
        scan = scans.polled_scan(context)
        if not self.properties.is_property_set("selected"):
            self.selected = bool(extracting.selection(scan))
        boxed = self.use_box and _box(context) is not None
        if self.selected and not boxed and not self.properties.is_property_set("crumbs"):
            self.crumbs = 0  # What was selected is wanted, however small.
        by_place = self.selected or boxed
        highlighted = None if by_place else scans.active_basis(scan)
        present = {slot.material for obj in extracting.selection(scan) for slot in obj.material_slots}
        for material in scans.materials(scan):
            choice = self.bases.add()
            choice.name = material.name
            choice.use = material in present if self.selected and present else highlighted in (None, material)
