"""The scenes. Each is modelled about one unit in radius, standing on z = 0, and then scaled and moved."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from flashscan.engine.formats.srgb import srgb_to_linear
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

from .shapes import lathe, placed, rounded_box, spring, trefoil


@dataclass(eq=False)
class Part:
    name: str
    grid: np.ndarray  # [rows, columns, 3]
    color: tuple[float, float, float] | np.ndarray  # linear; [rows, columns, 3] for a pattern
    roughness: float
    metallic: float = 0.0
    closed: bool = True  # the last column joins the first


@dataclass(eq=False)
class Scene:
    parts: list[Part]
    width: int
    aspect: float
    angle_x: float
    distance: float  # from the cameras to `target`
    target: tuple[float, float, float]
    views: int
    test_views: int
    relit_views: int
    light_position: tuple[float, float, float] = (0, 0, 0)  # x right, y down, z forward
    scale: float = 1.0
    shift: tuple[float, float, float] = (0, 0, 0)
    elevations: tuple[float, float] = (-25, 72)  # degrees, of the lowest and the highest camera
    test_elevations: tuple[float, float] = (15, 50)
    samples: int = 32  # per pixel, before denoising

    @property
    def size(self) -> tuple[int, int]:
        return self.width, 2 * round(self.width / self.aspect / 2)  # Video encoders want even sizes.


def sample() -> Scene:
    """A vase, a knot, a toadstool and a block, in five plain materials."""
    vase = [(0, 0), (0.12, 0), (0.2, 0.03), (0.33, 0.3), (0.3, 0.58), (0.14, 0.82), (0.13, 0.98), (0.2, 1.1)]
    mouth = [(0.17, 1.13), (0.09, 1.07), (0, 1.05)]
    stem = [(0, 0), (0.1, 0), (0.165, 0.07), (0.14, 0.24), (0.105, 0.42), (0.1, 0.5), (0, 0.52)]
    cap = [(0, 0.04), (0.18, 0.02), (0.31, 0), (0.35, 0.05), (0.28, 0.18), (0.14, 0.265), (0, 0.285)]
    parts = [
        Part("Teal glaze", placed(lathe(vase + mouth, 8, 0.035, 1.2), -0.3, 0.42), (0.02, 0.33, 0.36), 0.25),
        Part("Gold", placed(trefoil(0.36, 0.08), 0.46, 0.3, (68, 12, -35)), (0.95, 0.68, 0.25), 0.35, 1.0),
        Part("Cream", placed(lathe(stem), -0.44, -0.4), (0.78, 0.7, 0.52), 0.85),
        Part("Red gloss", placed(lathe(cap), -0.44, -0.4, (6, -8, 0), z=0.39), (0.62, 0.035, 0.025), 0.35),
        Part("Blue matte", placed(rounded_box([0.22] * 3, 5), 0.3, -0.46, (0, 0, 25)), (0.07, 0.13, 0.55), 0.7),
    ]
    return Scene(parts, 256, 1.0, 0.56, 3.6, (-0.04, 0.02, 0.45), views=48, test_views=4, relit_views=0)


def workshop() -> Scene:
    """Unlike the sample: two metals, a print, black rubber; large, off centre, with the flash beside the lens."""
    bell = [(0, 0.02), (0.2, 0.01), (0.35, 0), (0.36, 0.05), (0.26, 0.16), (0.2, 0.42), (0.12, 0.54), (0.045, 0.58)]
    knob = [(0.04, 0.68), (0.075, 0.76), (0.05, 0.82), (0, 0.835)]
    pear = [(0, 0.015), (0.1, 0), (0.22, 0.12), (0.22, 0.28), (0.12, 0.46), (0.075, 0.58), (0, 0.62)]
    gear = [(0, 0), (0.15, 0), (0.25, 0.01), (0.28, 0.09), (0.25, 0.17), (0.13, 0.18), (0.08, 0.13), (0, 0.12)]
    tin = rounded_box([0.3, 0.17, 0.4], 7)
    parts = [
        Part("Copper", placed(lathe(bell + knob), 0.62, 0.25), (0.93, 0.5, 0.36), 0.42, 1.0),
        Part("Steel", placed(spring(0.15, 0.62, 4.5, 0.035), -0.1, -0.55, (0, 90, 10)), (0.6, 0.62, 0.65), 0.3, 1.0),
        Part("Printed tin", placed(tin, -0.15, 0.3, (0, 0, 20)), _label(tin), 0.45),
        Part("Pear", placed(lathe(pear), -0.8, -0.1, (0, -6, 0)), (0.32, 0.48, 0.04), 0.55),
        Part("Rubber", placed(lathe(gear, 9, 0.12, columns=216), 0.85, -0.45), (0.03, 0.03, 0.035), 0.75),
    ]
    views = {"views": 56, "test_views": 8, "relit_views": 4}
    place = {"scale": 30.0, "shift": (140.0, -65.0, 20.0), "light_position": (0.12, -0.07, 0.0)}
    return Scene(parts, 384, 16 / 9, 0.85, 3.9, (0.05, -0.08, 0.3), **views, **place, samples=8)


def hollows(columns: int = 256) -> Scene:
    """What no outline shows: the plain white inside of a deep cup, and the grained inside of a bowl."""
    outside = [(0, 0), (0.2, 0), (0.33, 0.008), (0.385, 0.07), (0.4, 0.25), (0.4, 0.5), (0.4, 0.7), (0.395, 0.775)]
    rim = [(0.36, 0.8), (0.325, 0.775)]
    inside = [(0.32, 0.7), (0.32, 0.5), (0.32, 0.3), (0.3, 0.16), (0.24, 0.11), (0.12, 0.1), (0, 0.1)]
    cup = lathe(outside + rim + inside, columns=columns)
    below = [(0, 0), (0.15, 0), (0.27, 0.015), (0.43, 0.13), (0.53, 0.3), (0.545, 0.37), (0.515, 0.395)]
    above = [(0.48, 0.36), (0.45, 0.27), (0.36, 0.16), (0.2, 0.085), (0, 0.07)]
    bowl = lathe(below + above, columns=columns)
    parts = [
        Part("White glaze", placed(cup, -0.48, 0.2), _cup_print(cup), 0.2),
        Part("Wood", placed(bowl, 0.47, -0.2), _wood_grain(bowl), 0.55),
    ]
    views = {"views": 36, "test_views": 4, "relit_views": 0, "elevations": (5, 86), "test_elevations": (45, 75)}
    return Scene(parts, 200, 1.0, 0.58, 3.8, (0.05, -0.02, 0.33), **views, light_position=(0.12, -0.07, 0.0))


def lettering() -> Scene:
    """`hollows` with small print and fine grain, in photos of twice the size that the fit works at."""
    scene = hollows(columns=1024)
    cup, bowl = scene.parts
    cup.color = _cup_text(cup.grid - cup.grid[0, 0])
    bowl.color = (bowl.color * np.exp(0.2 * _noise(bowl.grid, (0.03, 0.003, 0.003), seed=3))[..., None]).clip(max=0.8)
    return replace(scene, width=900, views=40, test_views=2, test_elevations=(22, 35), samples=8)


def table() -> Part:
    """Terrazzo, so that poses can be solved from it."""
    random = np.random.default_rng(0)
    x, y = np.meshgrid(*[np.linspace(-3, 3, 700)] * 2)
    chips = KDTree(random.uniform(-3, 3, (9000, 2))).query(np.stack([x, y], -1))[1]
    tones = random.uniform(0.25, 1, (9000, 1)) * random.uniform(0.85, 1, (9000, 3)) * [0.55, 0.48, 0.4]
    grain = 1 + gaussian_filter(random.normal(0, 0.5, x.shape), 1.2)[..., None]
    return Part("Table", np.stack([x, y, 0 * x], -1), (tones[chips] * grain).clip(0, 1), 0.8, closed=False)


def _label(grid: np.ndarray) -> np.ndarray:
    """Dots above a wavy band, and stripes below it."""
    angle, height = np.arctan2(grid[..., 1], grid[..., 0]), grid[..., 2]
    color = np.broadcast_to([0.75, 0.72, 0.62], grid.shape).copy()
    color[(np.cos(14 * angle) + np.cos(42 * height) > 1.1) & (abs(height - 0.22) < 0.13)] = (0.7, 0.12, 0.02)
    color[abs(height - 0.025 * np.sin(8 * angle)) < 0.06] = (0.03, 0.07, 0.3)
    color[(np.sin(20 * angle + 25 * height) > 0.3) & (abs(height + 0.23) < 0.11)] = (0.25, 0.04, 0.3)
    return color


def _cup_print(grid: np.ndarray) -> np.ndarray:
    """Blue blots, which never repeat, in a band on the outer wall."""
    outer_wall = (np.hypot(grid[..., 0], grid[..., 1]) > 0.38) & (abs(grid[..., 2] - 0.42) < 0.24)
    blots = _noise(grid, (0.025, 0.025, 0.025), seed=1) > 0.4
    return np.where((outer_wall & blots)[..., None], (0.03, 0.08, 0.35), (0.8, 0.8, 0.78))


def _cup_text(grid: np.ndarray) -> np.ndarray:
    """Lines of shrinking letters around the outer wall."""
    label, top, scale = Image.new("RGB", (5026, 1600), "white"), 230, 2000  # pixels per unit
    for line, size in enumerate((220, 130, 90, 66, 50, 40)):
        words = ("FLASH SCAN  " if line == 0 else "walk round it with the flash on, then move the light.  ") * 9
        ink = ("#1c3f9e", "#222222", "#b3261e")[min(line, 1 + line % 2)]
        ImageDraw.Draw(label).text((0, top), words, ink, ImageFont.load_default(size), stroke_width=size // 45)
        top += int(1.45 * size)
    place = (0.8 - grid[..., 2]) * scale, np.arctan2(-grid[..., 0], grid[..., 1]) % (2 * np.pi) * 0.4 * scale
    planes = np.moveaxis(srgb_to_linear(np.asarray(label) / 255), 2, 0)
    color = np.dstack([map_coordinates(gaussian_filter(plane, 2), place, order=1, mode="nearest") for plane in planes])
    return np.where(np.hypot(grid[..., :1], grid[..., 1:2]) > 0.38, color, 1) * (0.8, 0.8, 0.78)


def _wood_grain(grid: np.ndarray) -> np.ndarray:
    """Fibres along x, two or three pixels wide."""
    fibres = _noise(grid, (0.05, 0.01, 0.01), seed=2)
    return (np.exp(0.35 * fibres)[..., None] * (0.33, 0.16, 0.06)).clip(max=0.8)


def _noise(grid: np.ndarray, widths: tuple[float, float, float], seed: int) -> np.ndarray:
    """[rows, columns] of unit variance: white noise in space, blurred by a Gaussian of these `widths`."""
    cells = (grid - grid.min((0, 1))) / widths
    shape = np.ceil(cells.max((0, 1))).astype(int) + 1
    volume = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1, mode="wrap")
    return map_coordinates(volume / volume.std(), np.moveaxis(cells, -1, 0), mode="nearest")


SCENES = {"sample": sample, "workshop": workshop, "hollows": hollows, "lettering": lettering}
