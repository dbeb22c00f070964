"""A running fit's surfels, drawn over the viewport. They are no Blender data, so no file or undo step holds them."""

from pathlib import Path

import bpy
import gpu
import numpy as np
from mathutils import Matrix, Vector

from ...engine.formats.corrections import Box
from ...engine.formats.preview import Preview
from ..parts.surfels import tangents
from . import box

REACH = 1.5  # a disc's radius in standard deviations, where a solid surfel has faded to a third
_BOX_ROWS = "box_x", "box_y", "box_z"
_TRIANGLE = np.array([[2, 0], [-1, 3**0.5], [-1, -(3**0.5)]], np.float32)  # around the unit circle

# Lit from the eye, as the photos were. What the box leaves out turns dark and grey.
_VERTEX_SHADER = """
void main() {
    gl_Position = view_projection * vec4(position, 1.0);
    float facing = abs(dot(normal, normalize(eye.xyz - position * eye.w)));
    vec4 point = vec4(position, 1.0);
    vec3 in_box = vec3(dot(box_x, point), dot(box_y, point), dot(box_z, point));
    bool kept = all(lessThanEqual(abs(in_box), vec3(0.5)));
    shade = (kept ? color : vec3(0.03)) * (0.15 + 0.85 * facing);
    on_disc = corner;
}
"""
_FRAGMENT_SHADER = """
void main() {
    if (dot(on_disc, on_disc) > 1.0) {
        discard;
    }
    pixel = vec4(shade, 1.0);
}
"""


def disc_vertices(preview: Preview) -> dict[str, np.ndarray]:
    """The shader's inputs [3 N, ·]: a triangle for each surfel, from which it cuts the disc."""
    first, second = tangents(preview.rotations)
    radii = np.stack([first, second], 1) * (REACH * preview.scales[:, :, None])  # [N, 2, 3]
    vertices = {
        "position": (preview.positions[:, None] + _TRIANGLE @ radii).reshape(-1, 3),
        "normal": np.cross(first, second).repeat(3, 0),
        "color": preview.colors.repeat(3, 0),
        "corner": np.tile(_TRIANGLE, (len(first), 1)),
    }
    return {name: np.ascontiguousarray(values, np.float32) for name, values in vertices.items()}


def into_box(limit: Box | None) -> np.ndarray:
    """[3, 4], which takes the points in the box to those within a half of 0 on each axis."""
    if limit is None:
        return np.zeros((3, 4))
    rows = limit.axes.T / np.maximum(limit.size, 1e-12)[:, None]
    return np.column_stack([rows, -rows @ limit.center])


class Overlay:
    def __init__(self) -> None:
        self.preview: Preview | None = None
        self._capture: Path | None = None
        self._place = Vector()
        self._handler: object = None
        self._shader: gpu.types.GPUShader | None = None
        self._batch: gpu.types.GPUBatch | None = None

    def show(self, preview: Preview, capture: Path, place: Vector) -> None:
        """Moved by `place`, to where its scan will land."""
        # Buffers wait for the next drawing, as a timer has no graphics context.
        self.preview, self._capture, self._place, self._batch = preview, capture, place, None
        if self._handler is None:
            self._handler = bpy.types.SpaceView3D.draw_handler_add(self._draw_in_viewport, (), "WINDOW", "POST_VIEW")

    def hide(self) -> None:
        if self._handler is not None:
            bpy.types.SpaceView3D.draw_handler_remove(self._handler, "WINDOW")
        self.preview = self._handler = self._shader = self._batch = None

    def draw(self, view: Matrix, projection: Matrix, limit: Box | None = None) -> None:
        assert self.preview is not None
        shader = self._shader = self._shader or _new_shader()
        self._batch = self._batch or gpu.types.GPUBatch(type="TRIS", buf=vertex_buffer(disc_vertices(self.preview)))
        is_perspective = projection[3][3] == 0
        shader.bind()
        shader.uniform_float("view_projection", projection @ view)
        shader.uniform_float("eye", view.inverted().col[3 if is_perspective else 2])
        for name, row in zip(_BOX_ROWS, into_box(limit), strict=True):
            shader.uniform_float(name, row.tolist())
        gpu.state.depth_test_set("LESS_EQUAL")
        gpu.state.depth_mask_set(True)
        # In front of the scene, whose own objects may stand in the same place.
        gpu.state.active_framebuffer_get().clear(depth=1.0)
        self._batch.draw(shader)
        gpu.state.depth_mask_set(False)
        gpu.state.depth_test_set("NONE")

    def _draw_in_viewport(self) -> None:
        view, limit = bpy.context.region_data, box.find(bpy.context.scene, self._capture)
        self.draw(view.view_matrix @ Matrix.Translation(self._place), view.window_matrix, limit and box.shape(limit))


def _new_shader() -> gpu.types.GPUShader:
    between = gpu.types.GPUStageInterfaceInfo("flashscan_preview")
    between.smooth("VEC3", "shade")
    between.smooth("VEC2", "on_disc")
    info = gpu.types.GPUShaderCreateInfo()
    info.push_constant("MAT4", "view_projection")
    for name in ("eye", *_BOX_ROWS):
        info.push_constant("VEC4", name)
    for slot, name in enumerate(("position", "normal", "color")):
        info.vertex_in(slot, "VEC3", name)
    info.vertex_in(3, "VEC2", "corner")
    info.vertex_out(between)
    info.fragment_out(0, "VEC4", "pixel")
    info.vertex_source(_VERTEX_SHADER)
    info.fragment_source(_FRAGMENT_SHADER)
    return gpu.shader.create_from_info(info)


def vertex_buffer(vertices: dict[str, np.ndarray]) -> gpu.types.GPUVertBuf:
    """Of a shader's float32 inputs [V, ·], by name."""
    layout = gpu.types.GPUVertFormat()
    for name, values in vertices.items():
        layout.attr_add(id=name, comp_type="F32", len=values.shape[1], fetch_mode="FLOAT")
    buffer = gpu.types.GPUVertBuf(layout, len(next(iter(vertices.values()))))
    for name, values in vertices.items():
        buffer.attr_fill(name, values)
    return buffer


overlay = Overlay()
