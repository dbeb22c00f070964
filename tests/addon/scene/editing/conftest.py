from collections import Counter

import pytest


class Tiles:
    """An imported scan of the two tiles, found again by name, as undo and loading replace all data."""

    def __init__(self, addon):
        self.addon, self.bpy = addon, addon.bpy

    @property
    def scan(self):
        return self.bpy.data.collections["tiles"]

    @property
    def cloud(self):
        return self.bpy.data.objects["tiles Surfels"]

    def sockets(self, name):
        return self.addon("scene.materials.principled").editable_sockets(self.bpy.data.materials[name])

    def highlight(self, name):
        self.scan.flashscan.active_index = self.addon("scene.editing.bases").index_of(
            self.scan, self.bpy.data.materials[name]
        )

    def highlighted(self):
        return self.addon("scene.scans").active_basis(self.scan).name

    def edit(self, name, *faces):
        """Face 0 is a tile's lower right half."""
        obj = self.bpy.data.objects[name]
        for other in self.bpy.context.view_layer.objects:
            other.select_set(other == obj)
        self.bpy.context.view_layer.objects.active = obj
        self.bpy.context.tool_settings.mesh_select_mode = (False, False, True)
        for element in (*obj.data.vertices, *obj.data.edges):
            element.select = False
        for face in obj.data.polygons:
            face.select = face.index in faces
        self.bpy.ops.object.mode_set(mode="EDIT")

    def shares(self):
        bases = self.addon("scene.editing.bases")
        return {each.name: round(bases.shares(self.scan).get(each, 0), 3) for each in bases.listed(self.scan).values()}

    def surfels(self):
        entries = self.scan.flashscan.bases
        return [entries[basis.value].material.name for basis in self.cloud.data.attributes["basis"].data]

    def state(self):
        values = {}
        for name in self.shares():
            color, roughness, metallic = (socket.default_value for socket in self.sockets(name).values())
            values[name] = (*color, roughness, metallic)
        meshes = self.addon("scene.scans").meshes(self.scan)
        faces = [obj.material_slots[face.material_index].name for obj in meshes for face in obj.data.polygons]
        return {"values": values, "shares": self.shares(), "faces": faces, "surfels": Counter(self.surfels())}


@pytest.fixture
def found(addon):
    return Tiles(addon)


@pytest.fixture
def tiles(addon, write_result, found):
    addon.load(write_result(atlas=True))
    return found
