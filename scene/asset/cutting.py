"""Cutting a copy of some meshes down to the part that is wanted."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import bmesh
import bpy
import numpy as np
from bmesh.types import BMFace
from bpy.types import Material, Mesh, Object
from mathutils import Matrix, Vector

from ..blender.attributes import face_integers, gather, read, write
from ..blender.images import thumbnail
from ..blender.objects import put_origin_at_base
from ..materials.principled import UV_MAP
from . import capping

_NORMAL, _WAS_OPEN = "flashscan_normal", "flashscan_was_open"  # attributes, while cutting
_SPECK = 0.01  # of the surface around it
_THUMBNAIL = 2048  # pixels of a texture that are searched for a cap's spot
_CAP_UV_SIZE = 1e-4  # under a texel, yet with an area: tangents and baking need one


class Part:
    """What is left so far, in the world's coordinates."""

    def __init__(self, close: bool) -> None:
        self.mesh, self.close = bmesh.new(), close
        self.materials: list[Material | None] = []
        self._plain_spots: dict[int, Vector] = {}

    def add(self, mesh: Mesh, matrix: Matrix) -> None:
        normals = gather(mesh.corner_normals, "vector", 3) @ np.array(matrix.to_3x3().inverted_safe(), np.float32)
        write(mesh, _NORMAL, normals, "FLOAT_VECTOR", "CORNER")
        mesh.attributes.new(_WAS_OPEN, "INT", "EDGE")
        if UV_MAP not in mesh.uv_layers:
            (mesh.uv_layers.active or mesh.uv_layers.new()).name = UV_MAP
        mesh.transform(matrix)
        if matrix.is_negative:
            mesh.flip_normals()
        own = list(mesh.materials) or [None]
        self.materials = list(dict.fromkeys(self.materials + own))
        slots = face_integers(mesh, "material_index")
        renumbered = np.array([self.materials.index(material) for material in own], np.int32)
        mesh.polygons.foreach_set("material_index", renumbered.take(slots, mode="clip"))
        self.mesh.from_mesh(mesh)

    def keep(self, is_wanted: Callable[[BMFace], bool]) -> None:
        if not self.mesh.faces:
            return
        # glTF splits a vertex wherever its normal differs. What is open after welding was never closed.
        seams = [vert for vert in self.mesh.verts if vert.is_boundary]
        bmesh.ops.remove_doubles(self.mesh, verts=seams, dist=1e-6 * max((v.co.length for v in seams), default=0))
        was_open = self.mesh.edges.layers.int[_WAS_OPEN]
        for edge in self.mesh.edges:
            edge[was_open] = edge.is_boundary

        others = [face for face in self.mesh.faces if not is_wanted(face)]
        area_around: dict[BMFace, float] = {}
        for piece in _pieces(set(self.mesh.faces).difference(others)) if others else ():
            area_around.update(dict.fromkeys(piece, _area(piece)))
        unwanted = []
        for patch in _pieces(others):  # A speck of another material is better than a hole.
            around = max(area_around.get(near, 0.0) for face in patch for near in (face, *_neighbours(face)))
            if _area(patch) >= _SPECK * around:
                unwanted += patch
        bmesh.ops.delete(self.mesh, geom=unwanted, context="FACES")
        self._close_cuts()

    def keep_inside(self, cube: Matrix) -> None:
        """`cube` places the cube that reaches from -1 to 1."""
        inverse = cube.inverted()
        for axis, sign in ((axis, sign) for axis in range(3) for sign in (-1, 1)):
            point, outward = cube.translation + sign * cube.col[axis].xyz, (sign * inverse[axis].xyz).normalized()
            everything = [*self.mesh.verts, *self.mesh.edges, *self.mesh.faces]
            near = 1e-5 * cube.median_scale
            cut = bmesh.ops.bisect_plane(
                self.mesh, geom=everything, dist=near, plane_co=point, plane_no=outward, clear_outer=True
            )
            if cut["geom_cut"]:
                self._close_cuts(outward)

    def drop_crumbs(self, share: float) -> None:
        pieces = [(_area(piece), piece) for piece in _pieces(self.mesh.faces)]
        least = share * max((area for area, _ in pieces), default=0.0)
        crumbs = [face for area, piece in pieces if area < least for face in piece]
        bmesh.ops.delete(self.mesh, geom=crumbs, context="FACES")
        bmesh.ops.delete(self.mesh, geom=[edge for edge in self.mesh.edges if edge.is_wire], context="EDGES")
        bmesh.ops.delete(self.mesh, geom=[vert for vert in self.mesh.verts if not vert.link_faces], context="VERTS")

    def to_object(self) -> Object:
        bmesh.ops.triangulate(self.mesh, faces=[face for face in self.mesh.faces if len(face.verts) > 3])
        areas: dict[int, float] = defaultdict(float)
        for face in self.mesh.faces:
            areas[face.material_index] += face.calc_area()
        slots = sorted(areas, key=lambda slot: -areas[slot])
        normal = self.mesh.loops.layers.float_vector[_NORMAL]
        for face in self.mesh.faces:
            face.material_index, face.smooth = slots.index(face.material_index), True
        for edge in self.mesh.edges:  # A custom normal is shared up to the nearest sharp edges.
            edge.smooth = edge.is_contiguous and all(
                corner[normal].angle(corner.link_loop_radial_next.link_loop_next[normal], 0.0) < 0.01
                for corner in edge.link_loops
            )

        main = self.materials[slots[0]]
        mesh = bpy.data.meshes.new(f"{main.name} extract" if main else "Extract")
        for slot in slots:
            mesh.materials.append(self.materials[slot])
        self.mesh.to_mesh(mesh)
        base = put_origin_at_base(mesh)
        normals = read(mesh, _NORMAL)
        for name in (_NORMAL, _WAS_OPEN):
            mesh.attributes.remove(mesh.attributes[name])
        mesh.normals_split_custom_set(normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-20))
        mesh.uv_layers.active = mesh.uv_layers[UV_MAP]
        mesh.uv_layers[UV_MAP].active_render = True
        obj = bpy.data.objects.new(mesh.name, mesh)
        obj.location = base
        return obj

    def _close_cuts(self, outward: Vector | None = None) -> None:
        if not self.close:
            return
        was_open = self.mesh.edges.layers.int[_WAS_OPEN]
        holes = capping.rims(self.mesh, is_cut=lambda edge: not edge[was_open])
        caps = capping.fill_flat(self.mesh, holes, outward) if outward else []
        caps = caps or [capping.fill_any(self.mesh, rim) for rim in holes]
        for cap in caps:
            self._dress(cap)

    def _dress(self, cap: list[BMFace]) -> None:
        """Flat and plain, in the material around it."""
        own = set(cap)
        around = Counter(near.material_index for face in cap for near in _neighbours(face) if near not in own)
        slot = around.most_common(1)[0][0]
        if slot not in self._plain_spots:
            faces = [face for face in self.mesh.faces if face.material_index == slot and face not in own]
            self._plain_spots[slot] = self._plain_spot(faces, self.materials[slot])
        facing = Vector()
        for face in cap:
            face.normal_update()
            facing += face.normal * face.calc_area()
        facing = facing.normalized() if facing.length else Vector((0, 0, 1))
        turn, start = facing.to_track_quat("Z", "Y").inverted(), cap[0].verts[0].co
        reach = max((vert.co - start).length for face in cap for vert in face.verts) or 1.0
        uv, normal = self.mesh.loops.layers.uv[UV_MAP], self.mesh.loops.layers.float_vector[_NORMAL]
        for face in cap:
            face.material_index = slot
            for corner in face.loops:
                corner[normal] = facing if facing.dot(face.normal) > 0.2 else face.normal
                corner[uv].uv = self._plain_spots[slot] + (turn @ (corner.vert.co - start)).xy * (_CAP_UV_SIZE / reach)

    def _plain_spot(self, faces: list[BMFace], material: Material | None) -> Vector:
        """Where the material's textures are most ordinary: its usual colour, and no bump."""
        layer = self.mesh.loops.layers.uv[UV_MAP]
        faces = sorted(faces, key=BMFace.calc_area)[len(faces) // 2 :]  # Large ones lie clear of other charts.
        spots = np.array([np.mean([c[layer].uv for c in face.loops], 0) for face in faces[:: 1 + len(faces) // 500]])
        nodes = material.node_tree.nodes if material and material.node_tree else []
        oddness = np.zeros(len(spots))
        for image in {node.image for node in nodes if node.type == "TEX_IMAGE" and node.image and node.image.size[0]}:
            pixels = thumbnail(image, _THUMBNAIL)
            size = pixels.shape[1::-1]
            column, row = (np.floor(spots * size).astype(int) % size).T
            oddness += np.abs(pixels[row, column] - np.median(pixels[row, column], 0)).sum(1)
        return Vector(spots[oddness.argmin()])


def _neighbours(face: BMFace) -> list[BMFace]:
    return [corner.link_loop_radial_next.face for corner in face.loops]


def _area(faces: Sequence[BMFace]) -> float:
    return sum(map(BMFace.calc_area, faces))


def _pieces(faces: Iterable[BMFace]) -> list[list[BMFace]]:
    """The faces, grouped by the edges that they share."""
    waiting, pieces = dict.fromkeys(faces, True), []
    while waiting:
        piece = [waiting.popitem()[0]]
        for face in piece:
            piece += [near for near in _neighbours(face) if waiting.pop(near, False)]
        pieces.append(piece)
    return pieces
