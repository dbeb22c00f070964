"""report.png: the verdict; where the shape is a guess; a card for each material; photos beside the asset."""

import io
import itertools
import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont, ImageOps
from torch import Tensor

from ..capture.develop import spread
from ..formats.progress import format_share
from ..formats.srgb import linear_to_srgb
from ..geometry.camera import Camera
from ..geometry.triangles import Mesh, unit_vectors
from ..geometry.zbuffer import draw_mesh
from ..mesh.build import ScanMesh
from ..mesh.confidence import Verdict
from ..mesh.viewpoints import Viewpoints
from ..model.model import BrdfName, Model
from ..model.shading import shade
from ..model.surface import Surface, pixel_rays, see_surface
from ..raster.interface import Rasterizer
from ..texture.judging.comparison import Comparison
from .displays import counted, finish_of

TILE, GAP, LINE = 320, 12, 24  # pixels
HALF_TILE = (TILE - GAP) // 2
WIDTH = 4 * (TILE + GAP) + GAP
SHOWN_PHOTOS = 3
COLUMNS = [GAP + column * (TILE + GAP) for column in range(4)]
PAPER, INK = (32, 33, 36), (225, 225, 225)
WORST_ERROR = 0.25  # in sRGB; shown white
HEAT = np.array([(0, 0, 0), (0.25, 0.1, 0.5), (0.85, 0.25, 0.25), (1, 0.75, 0.1), (1, 1, 1)])
_COUNTED = {"photos": "photo", "surfels": "surfel", "bases": "material"}
_LEGEND = {  # The warnings name these colours, which the colour-blind can tell apart too.
    Verdict.CONFIRMED: ((215, 215, 210), "Confirmed by the photos"),
    Verdict.UNEXPLAINED: ((255, 130, 20), "The photos do not match: may be wrong"),
    Verdict.UNSEEN: ((60, 130, 255), "Too few photos show it: a guess"),
}
_GRADES = {"good": (130, 220, 140), "usable": (255, 205, 90), "failed": (255, 120, 110)}
_SIDES = (0, 25), (120, 25), (240, 25), (0, 90), (0, -90)  # bearing and height in degrees


def sheet_bytes(report: dict[str, Any], parts: list[Image.Image]) -> bytes:
    lines = [*textwrap.wrap(report["verdict"]["text"], 160), _headline(report)]
    *tops, bottom = itertools.accumulate([2 * GAP + len(lines) * LINE, *(part.height for part in parts)])
    sheet = Image.new("RGB", (WIDTH, bottom), PAPER)
    for row, line in enumerate(lines):
        ink = INK if row + 1 == len(lines) else _GRADES[report["verdict"]["grade"]]
        ImageDraw.Draw(sheet).text((GAP, GAP + row * LINE), line, ink, ImageFont.load_default(16))
    for top, part in zip(tops, parts, strict=True):
        sheet.paste(part, (0, top))
    sheet.save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def draw_shape(scan: ScanMesh, viewpoints: Viewpoints, warnings: list[str]) -> Image.Image:
    """The mesh from several sides in the colours of its verdicts, with their legend and the `warnings` about it."""
    size = (WIDTH - GAP) // len(_SIDES) - GAP
    lines = [line for warning in warnings for line in textwrap.wrap(warning, 160)]
    part = Image.new("RGB", (WIDTH, size + (2 + len(lines)) * LINE + 2 * GAP), PAPER)
    pen, font = ImageDraw.Draw(part), ImageFont.load_default(16)
    colors = np.array([_LEGEND[verdict][0] for verdict in Verdict])[scan.confidence.verdicts] / 255
    for column, (bearing, height) in enumerate(_SIDES):
        left, near = GAP + column * (size + GAP), viewpoints.names[viewpoints.nearest_photo(bearing, height)]
        title = {90: "Shape from above", -90: "Shape from below"}.get(height, f"Shape near {Path(near).name[-16:]}")
        pen.text((left, 0), title, INK, font)
        part.paste(_tile(_painted(scan.mesh, colors, viewpoints.camera(bearing, height, 2 * size)), size), (left, LINE))

    left, top, shares = GAP, LINE + size + GAP // 2, scan.confidence.shares(scan.mesh)
    for verdict, (color, meaning) in _LEGEND.items():
        text = f"{meaning} ({shares[verdict.name.lower()]:.0%})"
        pen.rectangle((left, top + 2, left + 16, top + 18), color)
        pen.text((left + LINE, top), text, INK, font)
        left += round(pen.textlength(text, font)) + 2 * LINE
    for row, line in enumerate(lines, 1):
        pen.text((GAP, top + row * LINE), line, INK, font)
    return part


def draw_comparisons(comparisons: list[Comparison]) -> Image.Image:
    """From the best match to the worst."""
    comparisons = spread(sorted(comparisons, key=lambda x: x.wrong_outline + x.wrong_look), SHOWN_PHOTOS)
    sheet = Image.new("RGB", (WIDTH, LINE + len(comparisons) * (TILE + GAP)), PAPER)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for left, title in zip(COLUMNS, ("Photo", "Asset", "Normals", f"Error (white is {WORST_ERROR:.0%})"), strict=True):
        pen.text((left, 0), title, INK, font)
    for row, comparison in enumerate(comparisons):
        top = LINE + row * (TILE + GAP)
        for left, planes in zip(COLUMNS, _compare(comparison), strict=True):
            sheet.paste(_tile(planes, TILE), (left, top))
        pen.text((GAP + 6, top + 4), comparison.name[-32:], INK, font, stroke_width=2, stroke_fill="black")
    return sheet


@torch.no_grad()
def draw_materials(
    model: Model, cameras: list[Camera], rasterize: Rasterizer, materials: list[dict[str, Any]]
) -> Image.Image:
    """A ball of each of the report's `materials`, and where it lies as one of the `cameras` sees it."""
    bases, card_height = model.bases, HALF_TILE + 2 * LINE + GAP
    sheet = Image.new("RGB", (WIDTH, math.ceil(len(bases) / 4) * card_height), PAPER)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    surfaces = [see_surface(model.shapes, model.weights, camera, rasterize) for camera in cameras]
    own_values, leader = model.materials(), model.weights.argmax(1)
    for index, material in enumerate(materials):
        left, top = COLUMNS[index % 4], index // 4 * card_height
        values = torch.cat([bases.color[index], bases.roughness[index, None], bases.metallic[index, None]])
        if bases.brdf != "paper" and (leader == index).any():  # A basis holds the peaks of its maps.
            values = own_values[leader == index].median(0).values
        sheet.paste(_tile(_ball(values.cpu(), bases.brdf), HALF_TILE), (left, top))
        sheet.paste(_tile(_weight_map(surfaces, index), HALF_TILE), (left + HALF_TILE + GAP, top))
        caption = f"{material['name']}, {format_share(material['share'])}\n{finish_of(material)}"
        pen.text((left, top + HALF_TILE + 4), caption, INK, font)
    return sheet


def _headline(report: dict[str, Any]) -> str:
    text = "Flash Scan: " + ", ".join(counted(report[key], noun) for key, noun in _COUNTED.items())
    if "holdout_psnr_object" in report:
        text += f", held-out photos {report['holdout_psnr_object']:.1f} dB"
    return text + (f". Warnings in report.json: {len(report['warnings'])}" if report["warnings"] else "")


def _painted(mesh: Mesh, colors: np.ndarray, camera: Camera) -> np.ndarray:
    """[3, H, W] sRGB: the vertices' `colors` [V, 3], lit from a little above and to the left."""
    face = draw_mesh(mesh, camera)[1]
    lit = (mesh.normals @ (unit_vectors(np.array([-0.3, -0.4, -1.0])) @ camera.rotation)).clip(0)
    shaded = (colors * (0.35 + 0.65 * lit[:, None]))[mesh.faces].mean(1)
    return (shaded[face] * (face >= 0)[..., None]).transpose(2, 0, 1)


def _compare(comparison: Comparison) -> list[np.ndarray]:
    """Four sRGB pictures [3, H, W]."""
    normal = comparison.normal @ comparison.camera.blender_pose[:3, :3]
    photo, render, normal = (x.transpose(2, 0, 1) for x in (comparison.photo, comparison.render, normal))
    error = np.abs(photo - render).mean(0) / WORST_ERROR
    heat = np.stack([np.interp(error, np.linspace(0, 1, len(HEAT)), channel) for channel in HEAT.T])
    return [photo, render, (0.5 + 0.5 * normal) * normal.any(0), heat]


def _weight_map(surfaces: list[Surface], index: int) -> np.ndarray:
    """[3, H, W] white where the basis is, in the view that shows most of it."""
    surface = max(surfaces, key=lambda surface: float((surface.features[index] * surface.alpha).sum()))
    return _array((0.15 + 0.85 * surface.features[index]) * surface.alpha)[None].repeat(3, 0)


def _ball(values: Tensor, brdf: BrdfName) -> np.ndarray:
    """[3, S, S] sRGB: a unit sphere of one material `values` [5], lit from a little above and to the left."""
    size, distance = 3 * HALF_TILE, 6.0
    camera = Camera(size, size, 2.7 * size, 2.7 * size, size / 2, size / 2, np.eye(4))
    rays = pixel_rays(camera, values.device)
    length = rays.square().sum(0)
    reach = distance**2 - length * (distance**2 - 1)  # of the ray's quadratic; positive where it meets the ball
    depth = (distance - reach.clamp(min=0).sqrt()) / length
    normal = torch.nn.functional.normalize(rays * depth - torch.tensor([0, 0, distance])[:, None, None], dim=0)
    surface = Surface(camera, (reach > 0).float(), depth, normal, values[:, None, None].expand(-1, size, size))
    radiance = shade(surface, torch.tensor([-2.0, -2.5, 0.0]), 1200.0, brdf)
    return linear_to_srgb(_array(torch.where(reach > 0, radiance, 0.05)))


def _tile(planes: np.ndarray, size: int) -> Image.Image:
    pixels = (np.nan_to_num(planes).clip(0, 1) * 255).round().astype(np.uint8).transpose(1, 2, 0)
    return ImageOps.pad(Image.fromarray(pixels), (size, size), Image.Resampling.LANCZOS)


def _array(planes: Tensor) -> np.ndarray:
    return planes.float().cpu().numpy()
