"""Keeping the pattern and the finish right when faces change their basis, and recolouring a pattern's ground.

All bases share one atlas of each, in which a texel is a share of its own basis's values. So faces that arrive are
repainted with the ground of their new material: plain faces take its colour, and patterned ones keep their marks.

Undo does not cover an image's pixels, and an atlas is large. The fitted atlas therefore stays as it is, and all
repainted materials share one copy of it, which each edit replaces.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Collection, Image, Material, Object

from .. import scans
from ..blender import images
from ..blender.names import give_name
from ..blender.texels import covered, owners, uv_triangles
from ..materials import layout, maps, stand_ins
from ..materials.maps import FINISH, PATTERN, WHITE
from ..materials.principled import UV_MAP, editable_sockets
from ..materials.recoloring import swap_ground
from . import bases

REPAINTED = "flashscan_repainted"  # a custom property of the copies: whether further materials may join it
_THUMBNAIL = 512  # pixels, enough to find a ground
_DARKEST = 1e-3  # of a colour factor, by which texels are divided
_ALIKE = 0.01  # Grounds that differ by less than this share need no repainting.
_KEPT = 0.999  # the share of the texels that the colour factor is raised for, so that they are not clipped
_SAMPLES = 200_000  # texels that tell it

Selection = dict[Object, np.ndarray]  # a mask [F] for each mesh


class Look(NamedTuple):
    """How one map shows on some faces."""

    image: Image | None
    factor: tuple[float, ...]  # [3] what multiplies a pattern
    ground: tuple[float, ...]  # [3] the typical texel

    def is_plain(self) -> bool:
        return self.image is None or maps.is_canvas(self.image)


def measure_grounds(scan: Collection, shown: dict[Material, Image]) -> dict[Material, np.ndarray]:
    """[3] for each material that has faces, the image's texel of middling brightness on them."""
    found = {}
    triangles = [(obj, *uv_triangles(obj.data, UV_MAP)) for obj in scans.meshes(scan)]
    corners = np.concatenate([np.empty((0, 3, 2)), *(uv for _, uv, _ in triangles)])
    basis = np.concatenate([[], *(bases.face_bases(scan, obj)[faces] for obj, _, faces in triangles)])
    for image in {image for image in shown.values() if not maps.is_canvas(image)}:
        small = images.thumbnail(image, _THUMBNAIL)
        for material in (material for material, own in shown.items() if own == image and small.size):
            mine = covered(corners[basis == bases.index_of(scan, material)], *small.shape[1::-1])
            texels = images.decoded(small[mine], image.colorspace_settings.is_data)
            if len(texels):
                middle = (len(texels) - 1) // 2
                found[material] = texels[np.argpartition(texels.sum(1), middle)[middle]]
    return found


def receive(scan: Collection, material: Material, arriving: Selection, keep_maps: bool = False) -> None:
    """Prepare for these faces. With `keep_maps` the material gains a map that it lacks, which would else be lost."""
    for kind in (PATTERN, FINISH):
        own = _look(material, kind)
        if own is None or (own.is_plain() and not keep_maps):
            continue
        parts, others = _parts(scan, material, kind, arriving)
        donor = next((look.image for look in parts if not look.is_plain()), None)
        if donor is None and own.is_plain():
            continue
        if own.image is None and layout.add_finish(material, donor) is None:
            continue
        if not all(look.image == own.image and _alike(look.ground, own.ground) for look in parts):
            _repaint(scan, material, kind, parts, others, np.multiply(own.factor, own.ground), own.factor)
    stand_ins.refresh(material)


def ground_color(material: Material) -> np.ndarray | None:
    """[3] the colour of most of a patterned material. None without a pattern, or with the user's own nodes."""
    own = _look(material, PATTERN)
    return None if own is None or own.is_plain() else np.multiply(own.factor, own.ground)


def recolor_ground(scan: Collection, material: Material, color: Sequence[float]) -> bool:
    """False if no face has the material."""
    parts, others = _parts(scan, material, PATTERN, {})
    if parts:
        _repaint(scan, material, PATTERN, parts, others, np.array(color), color)
    return bool(parts)


def reset(scan: Collection, index: int) -> None:
    """After its values were reset: give a material the ground back that went with them."""
    entry = scan.flashscan.bases[index]
    for kind in (PATTERN, FINISH):
        own, first = _look(entry.material, kind), _first_look(entry, kind)
        if own is None or own.image is None or REPAINTED not in own.image or _alike(own.ground, first.ground):
            continue
        parts, others = _parts(scan, entry.material, kind, {}, as_fitted=True)
        if first.image and parts.keys() <= {first}:
            _restore(entry.material, kind, first)
        elif parts:
            _repaint(scan, entry.material, kind, parts, others, np.multiply(first.factor, first.ground), first.factor)


def restore(scan: Collection) -> None:
    """Give every material the fitted atlases back."""
    entries = scan.flashscan.bases
    finish = next((entry.finish for entry in entries if entry.finish), None)  # white where a material had none
    for entry in entries:
        for kind, spare in ((PATTERN, None), (FINISH, finish)):
            node, first = maps.texture_node(entry.material, kind), _first_look(entry, kind)
            if node is not None and REPAINTED in node.image and (first.image or spare):
                _restore(entry.material, kind, first._replace(image=first.image or spare))


def _restore(material: Material, kind: str, look: Look) -> None:
    node = maps.texture_node(material, kind)
    assert node is not None
    replaced = node.image
    maps.show(node, look.image, look.ground)
    stand_ins.refresh(material)
    _put_aside(replaced)


def _look(material: Material | None, kind: str) -> Look | None:
    """None where the user's own nodes decide."""
    socket = material and editable_sockets(material).get("Base Color" if kind == PATTERN else "Roughness")
    if material is None or socket is None:
        return None
    node = maps.texture_node(material, kind)
    if kind == FINISH and socket.node.type == "BSDF_PRINCIPLED":
        return Look(None, WHITE, WHITE)
    if node is None or not node.image.size[0] or (kind == PATTERN and socket.type != "RGBA"):
        return None
    factor = _floored(socket.default_value[:3]) if kind == PATTERN else WHITE
    return Look(node.image, factor, tuple(maps.ground(node).tolist()))


def _first_look(entry: Any, kind: str) -> Look:
    factor = _floored(entry.base_color[:3]) if kind == PATTERN else WHITE
    return Look(getattr(entry, kind), factor, getattr(entry, f"{kind}_ground")[:])


def _floored(color: Sequence[float]) -> tuple[float, ...]:
    return tuple(max(channel, _DARKEST) for channel in color)


def _alike(first: Sequence[float] | np.ndarray, second: Sequence[float] | np.ndarray) -> bool:
    return bool(np.allclose(first, second, rtol=_ALIKE, atol=1e-4))


def _parts(
    scan: Collection, material: Material, kind: str, arriving: Selection, as_fitted: bool = False
) -> tuple[dict[Look, np.ndarray], np.ndarray]:
    """The triangles that the material has or gets, by their present look, and all others of the scan."""
    entries, index = scan.flashscan.bases, bases.index_of(scan, material)
    parts, others = defaultdict(list), [np.empty((0, 3, 2))]
    meshes = scans.meshes(scan)
    for obj in [obj for obj in bpy.data.objects if obj.type == "MESH" and scans.source_scan(obj) == scan] + meshes:
        corners, faces = uv_triangles(obj.data, UV_MAP)
        if not len(faces):
            continue
        present, fitted = bases.face_bases(scan, obj)[faces], bases.fitted_face_bases(obj.data)[faces]
        known = (fitted >= 0) & (fitted < len(entries))  # The UVs of faces that the user added may lie anywhere.
        taken = known & ((present == index) | (arriving[obj][faces] if obj in arriving else False))
        for now, then in np.unique(np.column_stack([present, fitted])[taken], axis=0).tolist():
            first = _first_look(entries[then], kind)
            look = None if as_fitted or now < 0 else _look(entries[now].material, kind)
            if look is None or (look.is_plain() and now != index and not first.is_plain()):
                look = first  # A plain material has only hidden it.
            parts[look].append(corners[taken & (present == now) & (fitted == then)])
        if obj in meshes:
            others.append(corners[known & ~taken])
    own = _look(material, kind)  # It comes last, to keep the texels that a duplicated mesh also uses.
    looks = sorted(parts, key=lambda look: look == own)
    return {look: np.concatenate(parts[look]) for look in looks}, np.concatenate(others)


def _repaint(
    scan: Collection,
    material: Material,
    kind: str,
    parts: dict[Look, np.ndarray],
    others: np.ndarray,
    ground: np.ndarray,
    least_factor: Sequence[float],
) -> None:
    """Give all `parts` one `ground` [3]. The colour factor rises where their marks are lighter than it."""
    node, is_data = maps.texture_node(material, kind), kind == FINISH
    assert node is not None
    nodes = [maps.texture_node(entry.material, kind) for entry in scan.flashscan.bases if entry.material]
    atlases = [look.image for look in parts if look.image and not look.is_plain()] or [node.image]
    atlas = max(atlases, key=lambda image: image.size[0])
    copies = (other.image for other in nodes if other and other.image.get(REPAINTED))
    atlas = next((image for image in copies if image.size[:] == atlas.size[:]), atlas)

    width, height = atlas.size
    owner = owners([others, *parts.values()], width, height)
    pixels = images.read_bytes(atlas)
    for image in {look.image for look in parts} - {atlas}:
        given = images.read_bytes(image) if image and image.size[0] else np.full((1, 1, 4), 255, np.uint8)
        wanted = np.array([False, False, *(look.image == image for look in parts)])[owner]
        np.copyto(images.as_words(pixels), images.resized(images.as_words(given), width, height), where=wanted)
        del given, wanted

    ground = ground.astype(np.float32)
    levelled = {number: _leveller(look, kind, ground) for number, look in enumerate(parts, 2)}
    factor = np.array(_floored(least_factor), np.float32)
    if kind == PATTERN:
        some = np.s_[:: 1 + int((width * height / _SAMPLES) ** 0.5)]
        for number, level in levelled.items():
            texels = images.decoded(pixels[some, some][owner[some, some] == number], is_data)
            peak = np.quantile(level(texels), _KEPT, axis=0).clip(max=1) if len(texels) else factor
            factor = np.where(peak > factor * (1 + _ALIKE), peak, factor).astype(np.float32)
        swatch = editable_sockets(material)["Base Color"]
        assert swatch is not None
        swatch.default_value[:3] = factor.tolist()
    for number, level in levelled.items():
        images.remap(pixels, lambda texels, level=level: level(texels) / factor, is_data, owner == number)  # type: ignore[misc]
    del owner

    copy = images.byte_image(pixels, is_data, "Edited")
    give_name(copy, f"Edited {kind.title()}")
    copy.pack()
    copy[REPAINTED] = True
    replaced = {node.image, atlas}
    for other in nodes if atlas.get(REPAINTED) else ():
        if other and other.image == atlas:
            other.image = copy
    maps.show(node, copy, ground / factor)
    stand_ins.refresh(material)
    for image in replaced:
        _put_aside(image)


def _leveller(look: Look, kind: str, ground: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From the look's texels [P, 3] to colours, or finishes, on the new ground."""
    factor, old = np.array(look.factor, np.float32), np.array(look.ground, np.float32)
    if kind == PATTERN:
        return lambda texels: swap_ground(factor * texels, factor * old, ground)
    # Paint on metal stays paint, whatever most of the metal is like.
    scale = np.array([1, ground[1] / max(old[1], _DARKEST), 1], np.float32)
    return lambda texels: texels * scale


def _put_aside(image: Image) -> None:
    """Free the memory of an image that may no longer show. Undo can bring it back, so unsaved paint is kept."""
    if image.packed_file:
        if image.is_dirty:
            image.pack()
        image.buffers_free()
