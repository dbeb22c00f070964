"""`PackedViews`: looking surface points up in the calibrated views, and refitting their normals and colours."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ..geometry.projection import direction
from ..jit.kernels import inline, serial_kernel
from ..jit.threads import for_slices
from ..model.brdf import BRDFS
from ..model.calibrated_view import CalibratedView
from ..model.gbuffers import FACING, GBuffers, locate, render_gbuffers, tap
from ..model.model import Bases, BrdfName, Model
from ..raster.interface import Rasterizer
from .options import MATERIALS

ANGLES = 1024  # table entries, evenly spaced in √(1 - cos) of the angle between normal and half vector
FULL_SCALE = 16384.0  # stored √radiance of 1

# Columns of one view's observation of a point.
_HALF, _VALUE, _CLIPPED, _LIGHT, _WEIGHT = 0, 3, 6, 7, 8
_FLAGS = 3  # the column of a packed pixel that follows its colour


class Observations(NamedTuple):
    """M observations of points in photos."""

    point: np.ndarray  # [M] which point
    cosine: np.ndarray  # [M] between normal and half vector
    light: np.ndarray  # [M] turns f · cos θ at that cosine into radiance
    value: np.ndarray  # [M, 3] √(radiance + `MATERIALS.dark`)
    clipped: np.ndarray  # [M, 3] bool
    weight: np.ndarray  # [M]


class PackedViews:
    """The calibrated views with the model's G-buffers and the flashes, packed for looking points up."""

    def __init__(
        self,
        model: Model,
        calibrated: list[CalibratedView],
        rasterize: Rasterizer,
        progress: Callable[[float], None],
        flash_lit: bool = True,
    ) -> None:
        self.flash_lit = flash_lit
        self.calibrated, self.gbuffers = calibrated, render_gbuffers(model, calibrated, rasterize, progress)
        offset = model.flash.offset.detach().cpu().numpy()
        self._lights = _float_rows([view.camera.position + offset @ view.camera.rotation for view in calibrated])
        self._intensity = np.float32(float(model.flash.watts) / (4 * math.pi))
        self._textured = model.textured()  # Only these bases may change colour.

    @cached_property
    def _packed(self) -> tuple:
        """What `_observe` takes. Made late, so as not to add to the memory that fusion needs."""
        return self.gbuffers, self._lights, _pack(self.calibrated, self.gbuffers), MATERIALS.refit_facing

    def observe(self, points: np.ndarray, normals: np.ndarray) -> Observations:
        seen = np.zeros((len(points), len(self._lights), 9), np.float32)
        _observe_all(self._packed, _float_rows(points), _float_rows(normals), seen)
        point, view = np.nonzero(seen[..., _WEIGHT])
        rows = seen[point, view]
        return Observations(
            point,
            (rows[:, _HALF : _HALF + 3] * normals[point]).sum(1),
            rows[:, _LIGHT] * self._intensity,
            rows[:, _VALUE : _VALUE + 3],
            rows[:, _CLIPPED, None].astype(int) & (1, 2, 4) > 0,
            rows[:, _WEIGHT],
        )

    def refit(
        self,
        bases: Bases,
        points: np.ndarray,
        normal: np.ndarray,
        color: np.ndarray,
        basis: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Better `normal` and `color` [N, 3] at `points` [N, 3].

        Where under three views see a point they stay, as they do without a flash.
        """
        if not self.flash_lit:
            return normal, color
        normal = np.array(normal, np.float32, order="C")
        color = _float_rows(np.where(self._textured[basis, None], color, bases.color.detach().cpu().numpy()[basis]))
        solver = MATERIALS.refit_steps, MATERIALS.refit_noise, MATERIALS.blur, MATERIALS.dark, MATERIALS.refit_priors
        shared = self._packed, solver, _reflectance(bases) * self._intensity, self._textured

        def work(*rows: np.ndarray) -> None:
            _solve(*shared, *rows, np.empty((len(self._lights), 9), np.float32), np.empty((6, 7)))

        for_slices(work, basis, _float_rows(points), normal, color)
        return normal, color


def _float_rows(rows: np.ndarray | list[np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray(rows, np.float32)


def head_on(color: Tensor, roughness: Tensor, metallic: Tensor, cosine: Tensor, brdf: BrdfName) -> Tensor:
    """[..., 3] f · cos θ with the flash on the lens."""
    return torch.stack(BRDFS[brdf](color.unbind(-1), roughness, metallic, cosine, cosine, cosine.new_ones(())), -1)


def _reflectance(bases: Bases) -> np.ndarray:
    """[K, ANGLES, 2, 3] f · cos θ with the flash on the lens, as a constant and a part proportional to colour."""
    color, roughness, metallic = (values.detach().cpu() for values in (bases.color, bases.roughness, bases.metallic))
    cosine = (1 - torch.linspace(0, 1, ANGLES) ** 2).expand(len(bases), -1)

    def reflected(color: Tensor) -> Tensor:
        return head_on(color[:, None], roughness[:, None], metallic[:, None], cosine, bases.brdf)

    color = color.clamp(0.01, 1.0)
    constant = reflected(color * 0)
    return torch.stack([constant, (reflected(color) - constant) / color[:, None]], 2).numpy()


def _pack(calibrated: list[CalibratedView], gbuffers: GBuffers) -> np.ndarray:
    """[P, 4] uint16 √radiance, then trust in the high byte and one bit for each clipped channel."""
    photos = np.zeros((len(gbuffers.depth), 4), np.uint16)
    for view, (start, width, height) in zip(calibrated, gbuffers.layout, strict=True):
        pixels = slice(start, start + width * height)
        # Pixels at a silhouette or a depth step mix two surfaces.
        pure = gbuffers.texels[pixels, FACING].reshape(height, width) > 0
        if view.mask is not None:
            pure &= view.mask.float().numpy() > 0.98
        if not view.exact_mask:
            pure = cv2.erode(pure.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
        direct = view.direct.float().numpy()[:, pure].T
        trust = (view.trust.float().numpy()[pure] * 255).astype(np.uint16)
        flags = trust * 256 + view.clipped.numpy()[:, pure].T @ np.array([1, 2, 4], np.uint16)
        encoded = np.rint(np.sqrt((direct + MATERIALS.dark).clip(0, 15)) * FULL_SCALE)
        photos[start + np.flatnonzero(pure)] = np.column_stack([encoded, flags])
    return photos


@serial_kernel
def _solve(views: tuple, solver: tuple, table: np.ndarray, textured: np.ndarray, *rows: np.ndarray) -> None:
    basis, points, normal, color, seen, system = rows
    for i in range(len(points)):
        count = _observe(views, points[i], normal[i], seen)
        if count >= 3:
            _fit(solver, seen[:count], table[basis[i]], textured[basis[i]], normal[i], color[i], system)


@serial_kernel
def _observe_all(views: tuple, points: np.ndarray, normals: np.ndarray, seen: np.ndarray) -> None:
    for i in range(len(points)):
        _observe(views, points[i], normals[i], seen[i])


@inline
def _observe(views: tuple, point: np.ndarray, normal: np.ndarray, seen: np.ndarray) -> int:
    """Fill a row of `seen` for each view that shows the point, and count them."""
    gbuffers, lights, photos, least_facing = views
    x, y, z = point[0], point[1], point[2]
    count = 0
    for view in range(len(lights)):
        facing, place = locate(gbuffers, view, point, normal, least_facing)
        total = red = green = blue = 0.0
        clipped = 0
        for corner in range(4 if facing else 0):
            at, weight, gap = tap(gbuffers, view, place, facing, corner)
            if gap < 1:
                weight *= photos[at, _FLAGS] >> 8
                total += weight
                red += weight * photos[at, 0]
                green += weight * photos[at, 1]
                blue += weight * photos[at, 2]
                clipped |= photos[at, _FLAGS]
        if total < 64:
            continue
        vx, vy, vz, _ = direction(gbuffers.positions, view, x, y, z)
        lx, ly, lz, reach = direction(lights, view, x, y, z)
        hx, hy, hz = vx + lx, vy + ly, vz + lz
        length = 1 / np.sqrt(hx * hx + hy * hy + hz * hz)
        lit = lx * normal[0] + ly * normal[1] + lz * normal[2]
        if lit < 0.1:
            continue
        scale = 1 / (total * FULL_SCALE)
        for axis in range(3):
            seen[count, _HALF + axis] = (hx, hy, hz)[axis] * length
            seen[count, _VALUE + axis] = (red, green, blue)[axis] * scale
        seen[count, _CLIPPED] = clipped & 7
        # The table has the flash on the half vector; this puts back the light's own cosine.
        seen[count, _LIGHT] = lit / ((lit + facing) * length * reach * reach)
        seen[count, _WEIGHT] = facing * (total / 255) ** 2
        count += 1
    return count


@inline
def _fit(
    solver: tuple,
    seen: np.ndarray,
    table: np.ndarray,
    textured: bool,
    normal: np.ndarray,
    color: np.ndarray,
    system: np.ndarray,
) -> None:
    """Robust Gauss-Newton on two tilts of the normal, stray light, and three √colours."""
    steps, final_noise, blur, dark, priors = solver
    nx, ny, nz = normal[0], normal[1], normal[2]
    ux, uy, uz = (-ny, nx, 0.0) if abs(nz) < 0.7 else (0.0, -nz, ny)
    length = 1 / np.sqrt(ux * ux + uy * uy + uz * uz)
    ux, uy, uz = ux * length, uy * length, uz * length
    wx, wy, wz = ny * uz - nz * uy, nz * ux - nx * uz, nx * uy - ny * ux
    start = (np.sqrt(color[0] + 1e-4), np.sqrt(color[1] + 1e-4), np.sqrt(color[2] + 1e-4))
    a = b = stray = 0.0
    matte = table[ANGLES // 2, 1, 1]
    for step in range(steps):
        system[:] = 0
        length = 1 / np.sqrt(1 + a * a + b * b)
        noise = final_noise * (3.0 if step == 0 else 1.0)
        for view in range(len(seen)):
            hx, hy, hz = seen[view, _HALF], seen[view, _HALF + 1], seen[view, _HALF + 2]
            hu, hw = hx * ux + hy * uy + hz * uz, hx * wx + hy * wy + hz * wz
            cosine = (hx * nx + hy * ny + hz * nz + a * hu + b * hw) * length
            if cosine < 0.05:
                continue
            angle = np.sqrt(max(1 - cosine, 1e-7))
            entry = int(angle * (ANGLES - 1))
            along = angle * (ANGLES - 1) - entry
            by_a = (a * cosine * length - hu) * length / (2 * angle)
            by_b = (b * cosine * length - hw) * length / (2 * angle)
            light = seen[view, _LIGHT]
            for c in range(3):
                here = table[entry, 0, c] + color[c] * table[entry, 1, c]
                rise = table[entry + 1, 0, c] + color[c] * table[entry + 1, 1, c] - here
                value = np.sqrt(max((here + rise * along + stray * color[c] * matte) * light, 0.0) + dark)
                residual = seen[view, _VALUE + c] - value
                if int(seen[view, _CLIPPED]) >> c & 1 and residual < 0:
                    continue
                chain = light / (2 * value)
                slope = chain * rise * (ANGLES - 1)
                spread = noise * noise + 0.5 * (slope * blur) ** 2 + residual * residual
                weight = seen[view, _WEIGHT] * noise * noise / spread
                ja, jb, js = slope * by_a, slope * by_b, chain * color[c] * matte
                jc = chain * (table[entry, 1, c] + stray * matte) * 2 * np.sqrt(color[c] + 1e-4) if textured else 0.0
                system[0, 0] += weight * ja * ja
                system[0, 1] += weight * ja * jb
                system[0, 2] += weight * ja * js
                system[1, 1] += weight * jb * jb
                system[1, 2] += weight * jb * js
                system[2, 2] += weight * js * js
                system[0, 6] += weight * ja * residual
                system[1, 6] += weight * jb * residual
                system[2, 6] += weight * js * residual
                system[0, 3 + c] += weight * ja * jc
                system[1, 3 + c] += weight * jb * jc
                system[2, 3 + c] += weight * js * jc
                system[3 + c, 3 + c] += weight * jc * jc
                system[3 + c, 6] += weight * jc * residual
        for k in range(6):
            prior = priors[min(max(k - 1, 0), 2)]
            system[k, k] += prior
            system[k, 6] -= prior * ((a, b, stray)[k] if k < 3 else np.sqrt(color[k - 3] + 1e-4) - start[k - 3])
        _eliminate(system)
        a += min(max(system[0, 6], -0.25), 0.25)
        b += min(max(system[1, 6], -0.25), 0.25)
        stray += system[2, 6]
        for c in range(3):
            color[c] = min(max(np.sqrt(color[c] + 1e-4) + system[3 + c, 6], 0.01), 1.0) ** 2 - 1e-4
    length = 1 / np.sqrt(1 + a * a + b * b)
    normal[0] = (nx + a * ux + b * wx) * length
    normal[1] = (ny + a * uy + b * wy) * length
    normal[2] = (nz + a * uz + b * wz) * length


@inline
def _eliminate(system: np.ndarray) -> None:
    """Solve a symmetric system, given as its upper triangle; the last column turns from right side into solution."""
    for k in range(6):
        for row in range(k + 1, 6):
            factor = system[k, row] / system[k, k]
            for column in range(row, 7):
                system[row, column] -= factor * system[k, column]
    for k in range(5, -1, -1):
        for column in range(k + 1, 6):
            system[k, 6] -= system[k, column] * system[column, 6]
        system[k, 6] /= system[k, k]
