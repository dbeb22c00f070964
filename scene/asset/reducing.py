"""A light mesh in the place of a heavy one, by Blender's Decimate and QuadriFlow."""

import bmesh
import bpy
import numpy as np
from bpy.types import Material, Mesh, Object, Scene
from mathutils import Matrix
from mathutils.bvhtree import BVHTree

from ...engine.formats.errors import InputError
from ..blender.attributes import face_integers, gather, read, triangles, write
from ..blender.objects import world_points
from ..blender.workshop import working_on

_WORKING_SIZE = 10.0  # Both tools have absolute tolerances.
_BEFORE_QUADS = 20_000  # triangles; QuadriFlow is slow on more
_NEAR_ENOUGH = 0.85  # of the budget, for quads
_QUAD_TRIES = 12
_SAMPLES = 4000  # points that measure the distance between the two meshes
_HALVINGS = 6  # of an edge, to find where a border crosses it


class Surface:
    """The heavy meshes together, in the world."""

    def __init__(self, objects: list[Object]) -> None:
        self.materials: list[Material] = list(dict.fromkeys(own for obj in objects for own in obj.data.materials))
        corners, labels, count = [], [], 0
        for obj in objects:
            vertices, faces = triangles(obj.data)
            corners.append(count + (vertices[:, ::-1] if obj.matrix_world.is_negative else vertices))
            numbers = np.array([self.materials.index(own) for own in obj.data.materials])
            labels.append(numbers.take(face_integers(obj.data, "material_index")[faces], mode="clip"))
            count += len(obj.data.vertices)
        self.points, self.triangles = world_points(objects), np.concatenate(corners)
        self.labels = np.concatenate(labels)  # [T] indices of `materials`
        self.size = float(np.ptp(self.points, axis=0).max())
        self._tree = BVHTree.FromPolygons(self.points.tolist(), self.triangles.tolist(), all_triangles=True)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest points [N, 3] on it, and their labels [N]."""
        found = [self._tree.find_nearest(point) for point in points.tolist()]
        return np.reshape([hit[0] for hit in found], (-1, 3)), self.labels[[hit[2] for hit in found]]


def reduce(scene: Scene, surface: Surface, budget: int, quads: bool) -> Object:
    """A smooth mesh in the scene, of at most `budget` triangles, where a quad counts as two."""
    mesh = bpy.data.meshes.new("Light")
    mesh.from_pydata((surface.points * (_WORKING_SIZE / surface.size)).tolist(), [], surface.triangles.tolist())
    _weld(mesh)
    obj = bpy.data.objects.new(mesh.name, mesh)
    scene.collection.objects.link(obj)
    decimate(obj, max(_BEFORE_QUADS, 2 * budget) if quads else budget)
    if quads:
        _make_quads(obj, budget)
    obj.data.transform(Matrix.Scale(surface.size / _WORKING_SIZE, 4))
    obj.data.shade_smooth()
    return obj


def decimate(obj: Object, budget: int) -> None:
    """The object gets a new mesh. It must be in one scene."""
    count = len(obj.data.loop_triangles)
    if count <= budget:
        return
    modifier = obj.modifiers.new("Decimate", "DECIMATE")
    modifier.ratio, modifier.use_collapse_triangulate = budget / count, True
    with working_on(obj.users_scene[0], [obj]):
        graph = bpy.context.evaluated_depsgraph_get()
        lighter = bpy.data.meshes.new_from_object(obj.evaluated_get(graph))
    obj.modifiers.remove(modifier)
    lighter.validate()
    obj.data = lighter


def follow_borders(mesh: Mesh, surface: Surface) -> None:
    """Where an edge crosses from one material to another, slide its nearer end onto the border."""
    points, edges = read(mesh, "position").astype(np.float64), gather(mesh.edges, "vertices", 2, dtype=np.int32)
    labels = surface.nearest(points)[1]
    edges = edges[labels[edges[:, 0]] != labels[edges[:, 1]]]
    start, span, along = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]], np.full(len(edges), 0.5)
    for step in 0.25 / 2 ** np.arange(_HALVINGS):
        along += np.where(surface.nearest(start + along[:, None] * span)[1] == labels[edges[:, 0]], step, -step)
    crossings = surface.nearest(start + along[:, None] * span)[0]
    corners, slid = triangles(mesh)[0], np.zeros(len(points), bool)
    for index in np.argsort(np.minimum(along, 1 - along)):
        vertex = edges[index, int(along[index] > 0.5)]
        if not slid[edges[index]].any():
            fan, old = corners[(corners == vertex).any(1)], points[vertex].copy()
            before = _normals(points[fan])
            points[vertex] = crossings[index]
            slid[vertex] = ((_normals(points[fan]) * before).sum(1) > 0.1 * (before * before).sum(1)).all()
            if not slid[vertex]:  # It would fold or flatten a face.
                points[vertex] = old
    write(mesh, "position", points, "FLOAT_VECTOR")
    mesh.update()


def face_labels(mesh: Mesh, surface: Surface) -> np.ndarray:
    """[F] the material under each face's middle."""
    return surface.nearest(gather(mesh.polygons, "center", 3))[1]


def gap(mesh: Mesh, surface: Surface) -> float:
    """How far apart the two are, but for a few spots."""
    tree = BVHTree.FromPolygons(read(mesh, "position").tolist(), triangles(mesh)[0].tolist(), all_triangles=True)
    heavy = surface.points[surface.triangles[:: 1 + len(surface.triangles) // _SAMPLES, 0]]
    light = gather(mesh.polygons, "center", 3)[:: 1 + len(mesh.polygons) // _SAMPLES]
    there = [tree.find_nearest(point)[3] for point in heavy.tolist()]
    back = np.linalg.norm(surface.nearest(light)[0] - light, axis=1)
    return float(max(np.quantile(there, 0.995), np.quantile(back, 0.995)))


def _normals(corners: np.ndarray) -> np.ndarray:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _weld(mesh: Mesh) -> None:
    """glTF splits a vertex wherever its normal differs, and the two sides would be reduced apart."""
    whole = bmesh.new()
    whole.from_mesh(mesh)
    bmesh.ops.remove_doubles(whole, verts=[vert for vert in whole.verts if vert.is_boundary], dist=1e-6 * _WORKING_SIZE)
    bmesh.ops.delete(whole, geom=[vert for vert in whole.verts if not vert.link_faces], context="VERTS")
    whole.to_mesh(mesh)
    whole.free()


def _make_quads(obj: Object, budget: int) -> None:
    """QuadriFlow takes its target as a hint, and gives another count each time, so it may have to try again."""
    source, target, fitting = obj.data, budget // 2, []
    for seed in range(_QUAD_TRIES):
        obj.data = source.copy()
        with working_on(obj.users_scene[0], [obj]):
            options = {"use_mesh_symmetry": False, "use_preserve_boundary": True, "smooth_normals": False}
            done = bpy.ops.object.quadriflow_remesh(mode="FACES", target_faces=target, seed=seed, **options)
        share = len(obj.data.loop_triangles) / budget
        if done != {"FINISHED"} or not share or len(obj.data.loop_triangles) != 2 * len(obj.data.polygons):
            break
        fitting += [obj.data] if share <= 1 else []
        if _NEAR_ENOUGH <= share <= 1:
            break
        # Damped, since much of a miss is chance.
        target = round(target * ((1 + _NEAR_ENOUGH) / 2 / share) ** (1 / 3))
    if not fitting:
        raise InputError("Quads", "QuadriFlow found none for this mesh", "Allow more triangles, or untick Quads.")
    obj.data = max(fitting, key=lambda mesh: len(mesh.polygons))
