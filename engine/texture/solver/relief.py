"""Photometric stereo: each texel's normal and grey albedo under a given finish, and how well that finish fits."""

from typing import Any, NamedTuple

import numpy as np

from ...jit.kernels import inline, serial_kernel, worker
from ...jit.sampling import sample
from ...jit.simd import LANES, maximum, minimum, splat, sqrt, where
from ...jit.threads import for_slices, thread_count
from ...model.brdf import COAT_REFLECTANCE
from . import blocks as b
from . import guides as g
from .blocks import Blocks, get, get_vector, put
from .guides import Guides, anywhere, dot, guide
from .options import SOLVER, SolverOptions
from .reflectance import lobe, lobe_weights, log2

# The rows of one photo's sight of a block. Vectors are in the frame of the mesh's normal, which is their last part.
WEIGHT, VALUE, VARIANCE, CLIPPED, AMBIENT, LIGHT, HALF, MATTE, METAL, COAT = 0, 1, 2, 3, 4, 5, 8, 11, 12, 13
COLUMN, ROW, SLOPE_X, SLOPE_Y, CONTRAST, PHOTO, MODEL, GLOSS = 14, 15, 16, 17, 18, 19, 20, 21
COARSE_CONTRAST, ERROR_SHARE, SIGHT_ROWS = 22, 23, 24


class GreyPhotos(NamedTuple):
    guides: Guides
    pixels: np.ndarray  # [P] uint16 radiance
    layout: np.ndarray  # [V, 3] int64
    zooms: np.ndarray  # [V, 4] float32, from the guides' pixels to these


def solve_relief(photos: GreyPhotos, blocks: Blocks, options: SolverOptions = SOLVER) -> None:
    size = min(len(blocks.data) // (4 * thread_count()) + 16, 1024)  # A small sample too must reach every thread.
    for_slices(lambda data: _solve_blocks(photos, options, data, new_sights(photos)), blocks.data, size=size)


def new_sights(photos: GreyPhotos) -> np.ndarray:
    return np.zeros((len(photos.layout), SIGHT_ROWS, LANES), np.float32)


@inline
def matte_weight(gloss: Any) -> Any:
    """Of a sight that has this share of highlight, which moves from photo to photo."""
    return 1.0 / (1.0 + 100.0 * gloss * gloss)


@inline
def edge_weight(options: SolverOptions, model: Any, residual: Any) -> Any:
    """In place of a sight's variance, which distrusts the very edges that tell where it lies."""
    return 1.0 / (options.noise**2 * (model + options.dark) + 0.01 * model * model + 0.25 * residual * residual)


@serial_kernel
def _solve_blocks(photos: GreyPhotos, options: SolverOptions, data: np.ndarray, sights: np.ndarray) -> None:
    for block in range(len(data)):
        solve_block(photos, options, data, block, sights)


@worker
def solve_block(photos: GreyPhotos, options: SolverOptions, data: np.ndarray, block: int, sights: np.ndarray) -> int:
    """Leaves the photos' sights of the block at the start of `sights`, and counts them."""
    across, along, smooth = frame_around(get_vector(data, block, b.SMOOTH))
    count = look(photos, options, data, block, (across, along, smooth), sights)
    u, v = fit(options, data, block, sights, count)
    length = 1.0 / sqrt(1.0 + u * u + v * v)
    for axis in range(3):
        put(data, block, b.NORMAL + axis, (smooth[axis] + u * across[axis] + v * along[axis]) * length)
    return count


@inline
def frame_around(normal: Any) -> tuple[Any, Any, Any]:
    """Two tangents and `normal` (Duff and others 2017)."""
    x, y, z = normal
    sign = where(z < 0.0, -1.0, 1.0)
    shear = -1.0 / (sign + z)
    return (
        (1.0 + sign * x * x * shear, sign * x * y * shear, -sign * x),
        (x * y * shear, sign + y * y * shear, -y),
        normal,
    )


@inline
def reading_at(photos: GreyPhotos, photo: int, place: Any, metallic: Any) -> tuple[Any, Any, Any]:
    """For a `place` in the guides: the column and row of the aligned photo, and the factor from there to radiance."""
    guides, zoom = photos.guides, photos.zooms[photo]
    column = (place[0] + guide(guides, g.SHIFT_X, photo, place) - g.MIDDLE) * zoom[0] + zoom[1]
    row = (place[1] + guide(guides, g.SHIFT_Y, photo, place) - g.MIDDLE) * zoom[2] + zoom[3]
    return column, row, g.STEP / guides.power * (metallic + (1.0 - metallic) * guide(guides, g.GAIN, photo, place))


@inline
def variance_of(options: SolverOptions, value: Any, error_share: Any, squared_slope: Any) -> Any:
    shading = error_share * error_share * value * value
    return options.noise**2 * (value + options.dark) + shading + options.misplacement**2 * squared_slope


@inline
def look(
    photos: GreyPhotos, options: SolverOptions, data: np.ndarray, block: int, frame: Any, sights: np.ndarray
) -> int:
    guides, point, count = photos.guides, get_vector(data, block, b.POINT), 0
    roughness, metallic = get(data, block, b.ROUGHNESS), get(data, block, b.METALLIC)
    specular, albedo = get(data, block, b.SPECULAR), minimum(get(data, block, b.ALBEDO), 1.0)
    for photo in range(len(photos.layout)):
        lens, facing, place, trust = g.look_from(guides, options, photo, point, frame[2])
        if not anywhere(trust > 0.0):
            continue
        zoom, (column, row, gain) = photos.zooms[photo], reading_at(photos, photo, place, metallic)
        value, slope_x, slope_y = sample(photos.pixels, photos.layout, photo, column, row)
        value, slope_x, slope_y = value * gain, slope_x * gain, slope_y * gain
        light, nearness = g.towards(guides.lights, photo, point)
        half = light[0] + lens[0], light[1] + lens[1], light[2] + lens[2]
        length, irradiance = 1.0 / sqrt(dot(half, half)), guides.intensity * nearness * nearness
        for axis in range(3):
            put(sights, count, LIGHT + axis, dot(light, frame[axis]))
            put(sights, count, HALF + axis, dot(half, frame[axis]) * length)
        cos_l, ambient = dot(light, frame[2]), guide(guides, g.GREY_AMBIENT, photo, place)
        matte, metal, coat = lobe_weights(roughness * roughness, metallic, specular, albedo, cos_l, facing)
        slope = slope_x * slope_x + slope_y * slope_y
        # Nothing here depends on the finish, so that the costs of finishes can be compared.
        share = options.shading_error + options.ambient_error * ambient / (ambient + 0.3 * irradiance * facing + 1e-6)
        mirrored = minimum(get(data, block, b.MIRROR) * ambient / (value + 1e-4), 1.0)
        share = maximum(share, options.mirror_error * mirrored)
        put(sights, count, ERROR_SHARE, share)
        put(sights, count, VARIANCE, variance_of(options, value, share, slope))
        sharpness = minimum(guide(guides, g.SHARPNESS, photo, place), 1.0)
        put(sights, count, WEIGHT, where(cos_l > 0.05, trust * sharpness, 0.0))
        put(sights, count, VALUE, value)
        put(sights, count, CLIPPED, guide(guides, g.CLIPPED, photo, place))
        put(sights, count, AMBIENT, ambient)
        put(sights, count, MATTE, matte * irradiance)
        put(sights, count, METAL, metal * irradiance)
        put(sights, count, COAT, coat * irradiance)
        put(sights, count, COLUMN, place[0])
        put(sights, count, ROW, place[1])
        put(sights, count, SLOPE_X, slope_x * zoom[0])
        put(sights, count, SLOPE_Y, slope_y * zoom[2])
        magnified = zoom[0] * guides.focals[photo] * nearness / (value + options.dark)
        put(sights, count, CONTRAST, slope * magnified * magnified * facing)
        if options.coarse_step:
            reach, way = options.coarse_step / (guides.focals[photo] * nearness), frame[block % 2]
            x, y, _ = g.project(
                guides, photo, (point[0] + reach * way[0], point[1] + reach * way[1], point[2] + reach * way[2])
            )
            x, y = column + (x - place[0]) * zoom[0], row + (y - place[1]) * zoom[2]
            further = sample(photos.pixels, photos.layout, photo, x, y)[0] * gain
            step = (further - value) / (0.5 * (further + value) + options.dark)
            put(sights, count, COARSE_CONTRAST, step * step)
        put(sights, count, PHOTO, splat(photo))
        count += 1
    return count


@inline
def fit(options: SolverOptions, data: np.ndarray, block: int, sights: np.ndarray, count: int) -> tuple[Any, Any]:
    """Robust Gauss-Newton on the normal's two tilts, which it returns, and the albedo."""
    alpha = get(data, block, b.ROUGHNESS) * get(data, block, b.ROUGHNESS)
    firmness, sheen = get(data, block, b.FIRMNESS), COAT_REFLECTANCE * (1.0 - get(data, block, b.METALLIC))
    u = v = albedo = zero = splat(0.0)
    steps = len(options.lobe_blurs)
    for step in range(-1, steps):  # The first finds only the albedo.
        blur = options.lobe_blurs[max(step, 0)]
        alpha2, length = minimum(alpha * alpha + blur * blur, 1.0), 1.0 / sqrt(1.0 + u * u + v * v)
        leniency = 1.0 / (options.outlier * (1.0 + 15.0 * blur)) ** 2
        uu = uv = vv = ua = va = aa = ur = vr = ar = zero
        support = cost = glint = zero
        for sight in range(count):
            light, half = get_vector(sights, sight, LIGHT), get_vector(sights, sight, HALF)
            cos_l, cos_h = (
                (light[2] + u * light[0] + v * light[1]) * length,
                (half[2] + u * half[0] + v * half[1]) * length,
            )
            highlight, by_cosine = lobe(alpha2, cos_h)
            matte, metal, coat = get(sights, sight, MATTE), get(sights, sight, METAL), get(sights, sight, COAT)
            ambient, value, weight = get(sights, sight, AMBIENT), get(sights, sight, VALUE), get(sights, sight, WEIGHT)
            by_albedo, shine = matte * maximum(cos_l, 0.0) + metal * highlight + ambient, albedo * metal + coat
            model = albedo * by_albedo + coat * highlight + sheen * ambient
            residual = value - model
            heard = where((get(sights, sight, CLIPPED) > 0.3) & (residual < 0.0), 0.0, 1.0)
            variance = get(sights, sight, VARIANCE)
            excess = heard * residual * residual / variance * leniency if step >= 0 else zero
            firm = heard * weight / (variance * (1.0 + excess))
            on_light, on_half = albedo * matte * length, shine * by_cosine * length
            by_u = on_light * (light[0] - u * cos_l * length) + on_half * (half[0] - u * cos_h * length)
            by_v = on_light * (light[1] - v * cos_l * length) + on_half * (half[1] - v * cos_h * length)
            uu, uv, vv = uu + firm * by_u * by_u, uv + firm * by_u * by_v, vv + firm * by_v * by_v
            ua, va, aa = ua + firm * by_u * by_albedo, va + firm * by_v * by_albedo, aa + firm * by_albedo * by_albedo
            ur, vr, ar = ur + firm * by_u * residual, vr + firm * by_v * residual, ar + firm * by_albedo * residual
            if step == steps - 1:
                support += weight
                nearness = options.highlight_reach / (options.highlight_reach + sqrt(maximum(2.0 - 2.0 * half[2], 0.0)))
                cost += weight * nearness * log2(1.0 + excess)
                glint = maximum(glint, where(weight > 0.1, half[2], 0.0))
                put(sights, sight, MODEL, model)
                put(sights, sight, GLOSS, shine * highlight / (model + 1e-6))
        hold = get(data, block, b.HOLD)
        by_aa, ar = 1.0 / (aa + hold + 1e-3), ar + hold * (get(data, block, b.USUAL) - albedo)
        uu, uv, vv = uu + firmness - ua * ua * by_aa, uv - ua * va * by_aa, vv + firmness - va * va * by_aa
        ur, vr = ur - firmness * u - ua * ar * by_aa, vr - firmness * v - va * ar * by_aa
        determinant = maximum(uu * vv - uv * uv, firmness * firmness)
        du, dv = (vv * ur - uv * vr) / determinant, (uu * vr - uv * ur) / determinant
        shorter = options.longest_step / maximum(sqrt(du * du + dv * dv), options.longest_step) if step >= 0 else zero
        du, dv = du * shorter, dv * shorter
        if step == steps - 1:
            # The last term is Occam's factor: a pin-point highlight can dodge any photo, but only by luck.
            cost = cost * (options.outlier**2 * np.log(2)) + 0.5 * firmness * (u * u + v * v)
            put(data, block, b.COST, cost + 0.5 * np.log(2) * log2(determinant / (firmness * firmness)))
            put(data, block, b.SUPPORT, support)
            put(data, block, b.GLINT, glint)
        u, v = u + du, v + dv
        albedo = minimum(maximum(albedo + (ar - ua * du - va * dv) * by_aa, 0.0), 1.3)
    put(data, block, b.ALBEDO, albedo)
    return u, v
