"""A surface's covered pixels as points that light can be traced to."""

import numpy as np
import torch
from torch import Tensor

from ...jit.planes import dot
from ..surface import Surface
from .occluders import Occluders, SurfacePoints, take
from .options import TRANSPORT

# A place on the Morton curve interleaves the bits of the column and the row.
_BITS = np.arange(256)[:, None] >> np.arange(8) & 1
_Z_COLUMN, _Z_ROW = _BITS[:, 0::2] @ [1, 2, 4, 8], _BITS[:, 1::2] @ [1, 2, 4, 8]


class Receivers:
    """The P covered pixels of `surface`, lit from `light` [3] in its camera's frame.

    They are listed so that neighbours in the list are neighbours in the picture. All is in the tracer's frame.
    """

    def __init__(self, occluders: Occluders, surface: Surface, light: Tensor) -> None:
        camera = surface.camera
        self.shape = camera.height, camera.width
        self._device = surface.alpha.device
        covered = (surface.alpha > TRANSPORT.least_coverage) & (surface.depth > 0)
        self.row, self.column = _along_z_curve(covered.cpu().numpy())
        self.pixels = self.row * camera.width + self.column
        self.lens = occluders.to_frame(camera.position)
        self.light = occluders.to_frame(camera.position + light.detach().cpu().double().numpy() @ camera.rotation)

        to_world = torch.from_numpy(np.ascontiguousarray(camera.rotation.T)).float()
        x, y = (self.column + 0.5 - camera.cx) / camera.fx, (self.row + 0.5 - camera.cy) / camera.fy
        rays = to_world @ torch.stack([x, y, torch.ones_like(x)])
        depth = self.gather(surface.depth) / occluders.unit
        self.footprint = depth / camera.fx  # [P] the width of a pixel
        self.view = -rays * dot(rays, rays).rsqrt()  # [3, P] towards the lens
        lift = (TRANSPORT.least_lift * self.footprint).clamp(min=TRANSPORT.lift)
        normal = to_world @ self.gather(surface.normal)
        self.points = SurfacePoints(self.lens + rays * depth, normal, self.gather(surface.features[:5]), lift)

    def gather(self, planes: Tensor) -> Tensor:
        """[..., P] of [..., H, W]."""
        return take(planes.detach().cpu().float().flatten(-2), self.pixels)

    def scatter(self, values: Tensor, background: float) -> Tensor:
        """[..., H, W] of [..., P], on the surface's device."""
        planes = values.new_full((*values.shape[:-1], self.shape[0] * self.shape[1]), background)
        return planes.index_copy_(-1, self.pixels, values).unflatten(-1, self.shape).to(self._device)


def _along_z_curve(covered: np.ndarray) -> tuple[Tensor, Tensor]:
    """Rows and columns [P] of the true pixels: tile by tile, and along the Morton curve in each 16 × 16 tile."""
    padded = np.pad(covered, [(0, -size % 16) for size in covered.shape])
    down, across = padded.shape[0] // 16, padded.shape[1] // 16
    tiles = padded.reshape(down, 16, across, 16)[:, _Z_ROW, :, _Z_COLUMN].transpose(1, 2, 0)
    tile, place = np.divmod(np.flatnonzero(tiles), 256)
    rows, columns = tile // across * 16 + _Z_ROW[place], tile % across * 16 + _Z_COLUMN[place]
    return torch.from_numpy(rows), torch.from_numpy(columns)
