"""Each texel's colour, from one photo at a time: with normal and finish known, a weighted mean."""

from typing import Any, NamedTuple

import numpy as np

from ...jit.kernels import inline, serial_kernel
from ...jit.sampling import sample
from ...jit.simd import LANES, maximum, minimum, splat, sqrt
from ...jit.threads import for_slices
from ...model.brdf import COAT_REFLECTANCE
from . import blocks as b
from . import guides as g
from .blocks import Blocks, get, get_vector, put
from .guides import Guides, anywhere, dot, guide
from .options import SOLVER, SolverOptions
from .reflectance import lobe, lobe_weights


class ColorPhoto(NamedTuple):
    number: int  # among the guides
    pixels: np.ndarray  # [3, P] uint16 radiance
    layout: np.ndarray  # [1, 3] int64
    zoom: np.ndarray  # [4] float32, from the guides' pixels to these


class ColorSolver:
    """Each of the `blocks`' T texels is cut into `parts` × `parts`; `steps` [T, 6] lead to the next column and row."""

    def __init__(
        self, guides: Guides, blocks: Blocks, steps: np.ndarray, parts: int, options: SolverOptions = SOLVER
    ) -> None:
        self._shared, self._blocks = (guides, options, parts), blocks
        self._steps = np.ascontiguousarray(steps.reshape(-1, LANES, 6).swapaxes(1, 2), np.float32)
        self._sums = np.zeros((len(blocks.data), 3 * parts * parts + 1, LANES), np.float32)  # the weight comes last

    def add(self, photo: ColorPhoto) -> None:
        def work(*rows: np.ndarray) -> None:
            _add(*self._shared, photo, *rows, np.empty((1, self._sums.shape[1], LANES), np.float32))

        for_slices(work, self._blocks.data, self._steps, self._sums, size=8192)

    def colors(self) -> tuple[np.ndarray, np.ndarray]:
        """[T, parts², 3] float16, row after row, and [T] how many good photos they amount to. Once only."""
        weight, sums = self._sums[:, -1:], self._sums[:, :-1]
        sums /= np.maximum(weight, 1e-20)
        colors = np.ascontiguousarray(sums.clip(-1, 8, out=sums).swapaxes(1, 2), np.float16)
        return colors.reshape(weight.size, colors.shape[-1] // 3, 3), weight.ravel()


@serial_kernel
def _add(guides: Guides, options: SolverOptions, parts: int, photo: ColorPhoto, *rows: np.ndarray) -> None:
    data, steps, sums, colors = rows
    index, zoom = photo.number, photo.zoom
    for block in range(len(data)):
        point = get_vector(data, block, b.POINT)
        lens, _, place, trust = g.look_from(guides, options, index, point, get_vector(data, block, b.SMOOTH))
        if not anywhere(trust > 0.0):
            continue
        metallic, albedo = get(data, block, b.METALLIC), get(data, block, b.ALBEDO)
        direct, darker, coat, doubt = _flash_light(guides, options, index, data, block, lens)
        gain = g.STEP / guides.power * (metallic + (1.0 - metallic) * guide(guides, g.GAIN, index, place))
        shift_x = guide(guides, g.SHIFT_X, index, place) - g.MIDDLE
        shift_y = guide(guides, g.SHIFT_Y, index, place) - g.MIDDLE
        right, down, grey = get_vector(steps, block, 0), get_vector(steps, block, 3), splat(0.0)
        lean = guides.leans[index]
        turned = dot(get_vector(data, block, b.NORMAL), lean) - dot(get_vector(data, block, b.SMOOTH), lean)
        for channel in range(3):
            ambient = guide(guides, g.AMBIENT + channel, index, place) * maximum(1.0 + turned, 0.5)
            added = coat + COAT_REFLECTANCE * (1.0 - metallic) * ambient
            for part in range(parts * parts):
                x, y = (part % parts + 0.5) / parts - 0.5, (part // parts + 0.5) / parts - 0.5
                column, row, _ = g.project(guides, index, _moved(_moved(point, right, x), down, y))
                column, row = (column + shift_x) * zoom[0] + zoom[1], (row + shift_y) * zoom[2] + zoom[3]
                value = sample(photo.pixels[channel], photo.layout, 0, column, row)[0] * gain - added
                color = value / (direct + ambient)  # and again, as a metal's later bounces depend on it
                color = value / (direct + ambient + darker * (minimum(albedo, 1.0) - minimum(maximum(color, 0.0), 1.0)))
                put(colors, 0, 3 * part + channel, color)
                grey += color * (g.GREY[channel] / (parts * parts))

        ambient = guide(guides, g.GREY_AMBIENT, index, place)
        radiance = (albedo + 0.01) * (direct + ambient)
        doubts = doubt * doubt + options.noise**2 * (radiance + options.dark)
        share = (options.ambient_error + options.mirror_error * metallic) * ambient / (direct + ambient)
        weight = trust / (1.0 + (doubts / (radiance * radiance) + share * share) / options.color_error**2)
        apart = (grey - albedo) / (options.color_outlier * (albedo + 0.05))
        weight *= maximum(1.0 - 3.0 * guide(guides, g.CLIPPED, index, place), 0.003) / (1.0 + apart * apart)
        sharpness = minimum(guide(guides, g.SHARPNESS, index, place), 2.5)
        for _ in range(options.sharpness_power):
            weight *= sharpness
        put(colors, 0, sums.shape[1] - 1, splat(1.0))
        for entry in range(sums.shape[1]):
            put(sums, block, entry, get(sums, block, entry) + weight * get(colors, 0, entry))


@inline
def _moved(point: Any, way: Any, share: float) -> tuple[Any, Any, Any]:
    return point[0] + share * way[0], point[1] + share * way[1], point[2] + share * way[2]


@inline
def _flash_light(guides: Guides, options: SolverOptions, photo: int, data: np.ndarray, block: int, lens: Any) -> Any:
    """The factor on the colour, its change as a metal darkens, the coat's radiance, and the doubt in any highlight."""
    normal, albedo = get_vector(data, block, b.NORMAL), minimum(get(data, block, b.ALBEDO), 1.0)
    light, nearness = g.towards(guides.lights, photo, get_vector(data, block, b.POINT))
    roughness, irradiance = get(data, block, b.ROUGHNESS), guides.intensity * nearness * nearness
    alpha = roughness * roughness
    cos_l, cos_v = maximum(dot(light, normal), 0.05), dot(lens, normal)
    metallic, specular = get(data, block, b.METALLIC), get(data, block, b.SPECULAR)
    matte, metal, coat = lobe_weights(alpha, metallic, specular, albedo, cos_l, cos_v)
    darker = 10.0 * (lobe_weights(alpha, metallic, specular, albedo - 0.1, cos_l, cos_v)[1] - metal)
    cos_h = (cos_l + cos_v) / sqrt(2.0 + 2.0 * dot(light, lens))
    highlight = lobe(alpha * alpha, cos_h)[0] * irradiance
    spread = options.highlight_doubt**2
    wide = lobe(minimum(alpha * alpha + spread, 1.0), cos_h)[0] * irradiance
    doubt = coat * maximum(wide, highlight) * spread / (alpha * alpha + spread)
    return matte * cos_l * irradiance + metal * highlight, darker * highlight, coat * highlight, doubt
