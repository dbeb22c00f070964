"""Keeping printed patterns right when faces change their basis.

All bases share one atlas, in which each has its own texels, scaled for its own colour factor. A patterned material
that gains faces therefore gets a copy of the atlas in which every basis's ground is its own ground. Plain faces then
take its colour, and patterned ones keep their marks. Its own texels stay as they were, so this is done only once.
"""

import numpy as np
from bpy.types import Collection, Image, Material, Node

from .. import scans
from ..blender.attributes import gather, triangles
from ..blender.images import linear_colors, packed_image
from ..materials.principled import BASIS_INDEX, UV_MAP, add_pattern, fixed_factor, pattern_node
from ..materials.recoloring import swap_ground
from . import bases

_SPREAD = "flashscan_spread"  # a custom property of the copies: the one factor for all their texels
_GUTTER = 3  # texels around a chart that repeat its edge


def spread(scan: Collection, material: Material) -> None:
    """Make a patterned material fit for any face of the scan."""
    node = pattern_node(material)
    if node is None or _SPREAD in node.image:
        return
    owners = _texel_owners(scan, *node.image.size)
    home = material.get(BASIS_INDEX, -2)
    if (owners == home).any():
        colors, factor = _colors(scan, node.image, owners), _factor(scan, home)
        _level(colors, np.where(owners == home, -1, owners), _ground(colors[owners == home]))
        _show(node, colors, factor, material)


def inherit(scan: Collection, heir: Material, merged: Material) -> None:
    """Prepare `heir` for the faces of `merged`. A plain heir gains the pattern, which would else be lost."""
    donor = pattern_node(merged)
    added = add_pattern(heir, donor.image) if donor else None
    if added is None:
        spread(scan, heir)
        return
    node, ground = added
    owners = _texel_owners(scan, *node.image.size)
    colors = _colors(scan, node.image, owners)
    colors[owners < 0] = ground
    _level(colors, owners, ground)
    _show(node, colors, np.ones(3), heir)


def _factor(scan: Collection, basis: int) -> np.ndarray:
    """[3] what the basis's texels were multiplied by when fitted."""
    entry = scan.flashscan.bases[basis]
    return np.maximum((entry.material and fixed_factor(entry.material)) or entry.base_color[:3], 1e-4)


def _colors(scan: Collection, image: Image, owners: np.ndarray) -> np.ndarray:
    """[P, 3] the base colours that the texels stand for."""
    if _SPREAD in image:
        return linear_colors(image) * np.array(image[_SPREAD], np.float32)
    factors = np.array([_factor(scan, basis) for basis in range(len(scan.flashscan.bases))], np.float32)
    return linear_colors(image) * factors.take(owners, 0, mode="clip")


def _level(colors: np.ndarray, owners: np.ndarray, ground: np.ndarray) -> None:
    """Give the colours [P, 3] of each owner [P] the same ground, in place."""
    for owner in np.unique(owners[owners >= 0]):
        texels = colors[owners == owner]
        colors[owners == owner] = swap_ground(texels, _ground(texels), ground)


def _ground(texels: np.ndarray) -> np.ndarray:
    """[3] the texel of middling brightness, which is the ground's unless marks cover most of it."""
    middle = (len(texels) - 1) // 2
    return texels[np.argpartition(texels.sum(1), middle)[middle]]


def _show(node: Node, colors: np.ndarray, factor: np.ndarray, material: Material) -> None:
    image = packed_image(f"{material.name} Pattern", colors / factor, node.image.size)
    image[_SPREAD] = factor.tolist()
    node.image = image


def _texel_owners(scan: Collection, width: int, height: int) -> np.ndarray:
    """[height · width] the fitted basis of each texel, or -1."""
    owners = np.full((height, width), -1, np.int16)
    for obj in scans.meshes(scan):
        if UV_MAP in obj.data.uv_layers:
            uv = gather(obj.data.uv_layers[UV_MAP].uv, "vector", 2)
            loops, faces = triangles(obj.data, "loops")
            fitted = bases.fitted_face_bases(obj.data)[faces]
            _paint(owners, np.nan_to_num(uv[loops[fitted >= 0]]).clip(0, 1) * (width, height), fitted[fitted >= 0])
    for _ in range(_GUTTER):
        for axis, step in ((0, 1), (0, -1), (1, 1), (1, -1)):
            owners = np.where(owners < 0, np.roll(owners, step, axis), owners)
    return owners.ravel()


def _paint(image: np.ndarray, corners: np.ndarray, values: np.ndarray) -> None:
    """Dot the triangles `corners` [T, 3, 2], given in texels, at most one texel apart."""
    steps = np.ceil(np.abs(corners - np.roll(corners, 1, 1)).max((1, 2))).astype(int).clip(1)
    for count in np.unique(steps):
        first, both = np.triu_indices(count + 1)
        blend = np.column_stack([first, both - first, count - both]) / count  # [S, 3] barycentric
        x, y = (blend @ corners[steps == count]).astype(int).T  # [S, T]
        image[y.clip(max=image.shape[0] - 1), x.clip(max=image.shape[1] - 1)] = values[steps == count]
