"""Give the surfels the asset's materials, so that the result has one answer for each."""

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ..formats.srgb import srgb_to_linear
from ..jit.threads import thread_count
from ..model.model import Bases, Flash, Model
from .asset import Asset

_SAMPLES = np.array([[2, 2, 2], [4, 1, 1], [1, 4, 1], [1, 1, 4]]) / 6  # barycentric


def nearest_places(asset: Asset, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The face [N] nearest to each of the `points` [N, 3], and the UV [N, 2] there."""
    corners = asset.positions[asset.faces]
    samples = cKDTree((_SAMPLES @ corners).reshape(-1, 3), balanced_tree=False)
    face = samples.query(points, workers=thread_count())[1] // len(_SAMPLES)
    sides = corners[face, 1:] - corners[face, :1]
    along = np.einsum("ni,nij->nj", points - corners[face, 0], np.linalg.pinv(sides))
    weights = np.column_stack([1 - along.sum(1), along]).clip(0.01)
    uv = np.einsum("ni,nij->nj", weights / weights.sum(1, keepdims=True), asset.uv[asset.faces[face]])
    return face, uv.astype(np.float32)


def repainted(model: Model, asset: Asset) -> tuple[Model, np.ndarray]:
    """`model` with the asset's materials, maps and flash, and each surfel's UV [N, 2]."""
    face, uv = nearest_places(asset, model.shapes.means.detach().cpu().numpy())
    if model.bases.brdf == "paper":  # The published method stays as it is, and the asset has kept its bases.
        return model, uv
    basis, tensor = asset.face_basis[face], model.weights.new_tensor

    def read(image: np.ndarray | None, used: np.ndarray) -> np.ndarray:
        if image is None:
            return np.ones((len(uv), 3))
        side = min(len(image), int(3 * np.sqrt(len(uv))))  # A surfel shows the mean of the texels that it covers.
        column, row = (uv * side).astype(int).clip(0, side - 1).T
        shares = cv2.resize(image, (side, side), interpolation=cv2.INTER_AREA)[row, column] / 255
        return np.where(used[basis, None], shares, 1)

    values = tensor(asset.materials)
    detail = np.where(asset.textured[basis, None], srgb_to_linear(read(asset.detail_map, asset.textured)), 1)
    finish = tensor(read(asset.finish_map, asset.varied)[:, 1:]) if asset.varied.any() else None
    weights, bases = tensor(np.eye(len(values))[basis]), Bases(values[:, :3], values[:, 3], values[:, 4])
    flash = Flash(tensor(asset.flash_offset), model.flash.watts * asset.power)
    return Model(model.shapes, weights, tensor(detail), bases, flash, finish), uv
