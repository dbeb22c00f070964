"""Closing the cuts in a mesh."""

from collections.abc import Callable

import bmesh
import numpy as np
from bmesh.types import BMEdge, BMesh, BMFace, BMLoop
from mathutils import Vector
from mathutils.geometry import delaunay_2d_cdt

Rim = list[BMLoop]  # the face corners along a hole, in order


def rims(mesh: BMesh, is_cut: Callable[[BMEdge], bool]) -> list[Rim]:
    """The holes whose every edge is a cut."""
    waiting = {edge.link_loops[0]: None for edge in mesh.edges if edge.is_boundary}
    found = []
    while waiting:
        rim = [waiting.popitem()[0]]
        while (following := _next_on_rim(rim[-1])) in waiting:
            del waiting[following]
            rim.append(following)
        if following == rim[0] and all(is_cut(corner.edge) for corner in rim):
            found.append(rim)
    return found


def _next_on_rim(corner: BMLoop) -> BMLoop | None:
    """Turning through the faces keeps two holes apart where they touch."""
    corner = corner.link_loop_next
    while corner.edge.is_contiguous:
        corner = corner.link_loop_radial_next.link_loop_next
    return corner if corner.edge.is_boundary else None


def fill_flat(mesh: BMesh, holes: list[Rim], outward: Vector) -> list[list[BMFace]]:
    """Caps for rims in one plane; a rim inside another stays a hole, as in a pipe. Empty if the rims cross."""
    verts = list(dict.fromkeys(corner.vert for rim in holes for corner in rim))
    if len(verts) < 3:
        return []
    number = {vert: index for index, vert in enumerate(verts)}
    sides = [(number[corner.link_loop_next.vert], number[corner.vert]) for rim in holes for corner in rim]
    turn = outward.to_track_quat("Z", "Y").inverted()
    points = [(turn @ (vert.co - verts[0].co)).xy for vert in verts]
    reach = max(point.length for point in points)
    _, _, triangles, origins, _, _ = delaunay_2d_cdt(points, sides, [], 0, 1e-8 * reach)
    if any(len(origin) != 1 for origin in origins):
        return []
    left_of = {}
    for triangle in triangles:
        a, b, c = (origins[index][0] for index in triangle)
        left_of.update(dict.fromkeys([(a, b), (b, c), (c, a)], (a, b, c)))

    # Flood from the inner side of the rims. Reaching an outer side means that they enclose nothing.
    walls, seen, caps = set(sides), set(), []
    for side in sides:
        cap, front = [], [side]
        while front:
            edge = front.pop()
            if edge not in left_of or (edge[::-1] in walls and edge not in walls):
                return []
            if (triangle := left_of[edge]) not in seen:
                seen.add(triangle)
                cap.append(triangle)
                a, b, c = triangle
                front += [(end, start) for start, end in ((a, b), (b, c), (c, a)) if (start, end) not in walls]
        if cap:
            caps.append([[verts[index] for index in triangle] for triangle in cap])
    if any(mesh.faces.get(corners) for cap in caps for corners in cap):
        return []
    return [[mesh.faces.new(corners) for corners in cap] for cap in caps]


def fill_any(mesh: BMesh, rim: Rim) -> list[BMFace]:
    """A cap for a ragged or bent rim. It hangs on a smoothed ring of its own, so no edge gets a third face."""
    outer = [corner.vert for corner in reversed(rim)]
    points = np.array([vert.co for vert in outer])
    for _ in range(3):
        points = (np.roll(points, 1, 0) + 2 * points + np.roll(points, -1, 0)) / 4
    points += 0.02 * (points.mean(0) - points)
    inner = [mesh.verts.new(point) for point in points]
    faces = [mesh.faces.new(inner)]
    faces[0].normal_update()
    if len(inner) > 3:
        faces = bmesh.ops.triangulate(mesh, faces=faces)["faces"]
    for index in range(len(outer)):
        faces.append(mesh.faces.new((outer[index - 1], outer[index], inner[index])))
        faces.append(mesh.faces.new((outer[index - 1], inner[index], inner[index - 1])))
    return faces
