"""Drawing the stage in every 3D Viewport."""

from typing import Any

import blf
import bpy
import gpu
import numpy as np
from bpy.types import Area, Context, Region
from mathutils import Matrix

from ....engine.formats.srgb import srgb_to_linear
from .. import box
from ..overlay import vertex_buffer
from . import figures
from .stage import Rectangle, stage

_MARGIN, _CAPTION = 12, 24  # pixels of the interface
_BACKDROP = (0.012, 0.012, 0.012, 1.0)
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]], float)
_LINEAR = srgb_to_linear(np.arange(256) / 255).astype(np.float32)
# Not Blender's own shaders: which of those can size points or take linear colours depends on its version.
_VERTEX_SHADER = """
void main() {
    gl_Position = view_projection * vec4(position, 1.0);
    gl_Position.xy += corner * reach.xy * gl_Position.w;
    on_disc = corner;
    shade = color;
}
"""
_DISC_SHADER = "void main() { if (dot(on_disc, on_disc) > 1.0) { discard; } pixel = shade; }"
_PICTURE_SHADER = "void main() { pixel = texture(picture, shade.xy); }"
_TRIANGLE = np.array([[2, 0], [-1, 3**0.5], [-1, -(3**0.5)]])  # around the unit circle

_handles: list[object] = []
_kept: dict[str, tuple[Any, Any]] = {}  # shaders, the texture and the points' batch, each with what it was made of


def show() -> None:
    if not _handles:
        add = bpy.types.SpaceView3D.draw_handler_add
        _handles.extend([add(_draw_scene, (), "WINDOW", "POST_VIEW"), add(_draw_photos, (), "WINDOW", "POST_PIXEL")])


def hide() -> None:
    while _handles:
        bpy.types.SpaceView3D.draw_handler_remove(_handles.pop(), "WINDOW")
    _kept.clear()


def room(context: Context, area: Area, region: Region) -> Rectangle:
    """What the sidebar, the toolbar and the headers leave free of a viewport's main `region`."""
    low, high = np.zeros(2), np.array([region.width, region.height], float)
    for other in area.regions:
        start, size = np.array([other.x - region.x, other.y - region.y]), np.array([other.width, other.height])
        if other.type in ("UI", "TOOLS", "HEADER", "TOOL_HEADER") and size.min() > 1:
            axis = int("HEADER" in other.type)
            if start[axis] + size[axis] / 2 < (region.width, region.height)[axis] / 2:
                low[axis] = max(low[axis], start[axis] + size[axis])
            else:
                high[axis] = min(high[axis], start[axis])
    scale = context.preferences.system.ui_scale or 1.0
    low, high = low + scale * np.array([_MARGIN, _MARGIN + _CAPTION]), high - scale * _MARGIN
    return float(low[0]), float(low[1]), float(high[0] - low[0]), float(high[1] - low[1])


def _draw_scene() -> None:
    context, review = bpy.context, stage.review
    if review is None or stage.view != "SCENE":
        return
    matrix, limit = context.region_data.perspective_matrix @ Matrix.Translation(stage.place), _box()
    points = _made(
        "points", (review, limit), lambda: _discs(review.points.positions, figures.point_colors(review, limit))
    )
    gpu.state.depth_test_set("LESS_EQUAL")
    gpu.state.depth_mask_set(True)
    gpu.state.active_framebuffer_get().clear(depth=1.0)  # In front of the scene, as the preview is.
    _paint(points, matrix, 2.2)
    _paint(_batch("LINES", *figures.camera_lines(review, stage.corrections.left_out, stage.photo)), matrix)
    gpu.state.depth_mask_set(False)
    gpu.state.depth_test_set("NONE")
    if limit:
        _paint(_batch("LINES", figures.box_lines(limit), figures.BOX_COLOR), matrix)
    for click in (click for click in stage.corrections.clicks if click.point):
        _mark(np.array([click.point]), click.subject, matrix)


def _draw_photos() -> None:
    context, review = bpy.context, stage.review
    if review is None or stage.view == "SCENE":
        return
    size, limit = np.array([context.region.width, context.region.height]), _box()
    matrix = Matrix.Translation((-1, -1, 0)) @ Matrix.Diagonal((*(2 / size), 1, 1))
    whole, tiles = stage.tiles(room(context, context.area, context.region))
    _paint(_batch("TRIS", _SQUARE * size, _BACKDROP), matrix)
    if stage.pixels is not None:
        texture = _made("texture", (id(stage.pixels), review, stage.view, stage.index, stage.show_mask), _texture)
        _paint(_batch("TRIS", _on(whole, _SQUARE), np.tile(_SQUARE, 2)), matrix, texture=texture)
    for index, tile in tiles.items():
        photo = review.photos[index]
        if stage.view == "PHOTO" and stage.state(photo) in ("left out", "not placed"):
            _paint(_batch("LINES", _on(tile, _SQUARE[[0, 2, 1, 5]]), figures.CLICK_COLORS[False]), matrix)
        if limit and stage.view == "PHOTO" and (ends := figures.in_photo(photo, figures.box_lines(limit))) is not None:
            _paint(_batch("LINES", _on(tile, ends), figures.BOX_COLOR), matrix)
        for click in stage.corrections.clicks:
            if (at := figures.click_in_photo(photo, click)) is not None:
                _mark(_on(tile, at), click.subject, matrix)
    if stage.view == "PHOTO":
        scale, state = context.preferences.system.ui_scale or 1.0, stage.state(stage.photo)
        blf.size(0, 13 * scale)
        blf.color(0, 0.9, 0.9, 0.9, 1.0)
        blf.position(0, whole[0], whole[1] - 0.8 * _CAPTION * scale, 0)
        name = stage.photo.name.encode(errors="replace").decode().replace("\0", "?")
        blf.draw(0, f"{stage.index + 1} of {len(review.photos)}: {name}" + f", {state}" * bool(state))


def _box() -> Any:
    limit = box.find(bpy.context.scene, stage.capture)
    return limit and box.shape(limit)


def _on(tile: Rectangle, at: np.ndarray) -> np.ndarray:
    """Shares from a picture's top left [N, 2] as pixels of the region."""
    return tile[:2] + (at * (1, -1) + (0, 1)) * tile[2:]


def _mark(position: np.ndarray, subject: bool, matrix: Matrix) -> None:
    for color, radius in (((1.0, 1.0, 1.0, 1.0), 7.0), (figures.CLICK_COLORS[subject], 5.0)):
        _paint(_discs(position, np.array([color])), matrix, radius)


def _made(name: str, source: Any, make: Any) -> Any:
    if name not in _kept or _kept[name][0] != source:
        _kept[name] = source, make()
    return _kept[name][1]


def _texture() -> gpu.types.GPUTexture:
    assert stage.pixels is not None
    texels = np.ones((*stage.pixels.shape[:2], 4), np.float32)
    texels[..., :3] = _LINEAR[stage.pixels]
    data = gpu.types.Buffer("FLOAT", texels.size, texels.ravel())
    return gpu.types.GPUTexture(texels.shape[1::-1], format="RGBA16F", data=data)


def _discs(positions: np.ndarray, colors: np.ndarray) -> gpu.types.GPUBatch:
    return _batch("TRIS", positions.repeat(3, 0), colors.repeat(3, 0), np.tile(_TRIANGLE, (len(positions), 1)))


def _batch(kind: str, positions: np.ndarray, colors: Any, corners: Any = 0.0) -> gpu.types.GPUBatch:
    """`positions` are [N, 2] or [N, 3]."""
    count, positions = len(positions), np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    inputs = {
        "position": positions,
        "color": np.broadcast_to(colors, (count, 4)),
        "corner": np.broadcast_to(corners, (count, 2)),
    }
    vertices = {name: np.ascontiguousarray(values, np.float32) for name, values in inputs.items()}
    return gpu.types.GPUBatch(type=kind, buf=vertex_buffer(vertices))


def _paint(batch: gpu.types.GPUBatch, matrix: Matrix, radius: float = 0.0, texture: Any = None) -> None:
    """`radius` is that of discs, in pixels of the interface."""
    region, source = bpy.context.region, _PICTURE_SHADER if texture else _DISC_SHADER
    shader, reach = _made(source, None, lambda: _shader(source)), 2 * radius * bpy.context.preferences.system.ui_scale
    shader.bind()
    shader.uniform_float("view_projection", matrix)
    shader.uniform_float("reach", (reach / region.width, reach / region.height, 0.0, 0.0))
    if texture:
        shader.uniform_sampler("picture", texture)
    batch.draw(shader)


def _shader(fragment_source: str) -> gpu.types.GPUShader:
    between = gpu.types.GPUStageInterfaceInfo("flashscan_review")
    between.smooth("VEC4", "shade")
    between.smooth("VEC2", "on_disc")
    info = gpu.types.GPUShaderCreateInfo()
    info.push_constant("MAT4", "view_projection")
    info.push_constant("VEC4", "reach")
    if fragment_source == _PICTURE_SHADER:
        info.sampler(0, "FLOAT_2D", "picture")
    for slot, (kind, name) in enumerate((("VEC3", "position"), ("VEC4", "color"), ("VEC2", "corner"))):
        info.vertex_in(slot, kind, name)
    info.vertex_out(between)
    info.fragment_out(0, "VEC4", "pixel")
    info.vertex_source(_VERTEX_SHADER)
    info.fragment_source(fragment_source)
    return gpu.shader.create_from_info(info)
