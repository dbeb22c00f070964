"""report.png: photos beside renders, normals and errors; then a ball and a weight map for each basis."""

import io
import math
from typing import Any

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont, ImageOps
from torch import Tensor

from ..formats.srgb import linear_to_srgb
from ..geometry.camera import Camera
from ..model.fitted import Comparison, Fitted
from ..model.model import BrdfName
from ..model.render import Picture, Renderer
from ..model.shading import shade
from ..model.surface import Surface, pixel_rays
from ..raster.interface import Rasterizer
from .displays import counted

TILE, GAP, LINE = 320, 12, 24  # pixels
HALF_TILE = (TILE - GAP) // 2
PAPER, INK = (32, 33, 36), (225, 225, 225)
WORST_ERROR = 0.25  # in sRGB; shown white
HEAT = np.array([(0, 0, 0), (0.25, 0.1, 0.5), (0.85, 0.25, 0.25), (1, 0.75, 0.1), (1, 1, 1)])
_COUNTED = {"photos": "photo", "surfels": "surfel", "bases": "material"}


@torch.no_grad()
def draw_sheet(fitted: Fitted, rasterize: Rasterizer, report: dict[str, Any]) -> bytes:
    model, renderer = fitted.model, Renderer(fitted.model, rasterize)
    pictures = [renderer.draw(comparison.camera, None) for comparison in fitted.comparisons]
    rows_bottom = GAP + 2 * LINE + len(pictures) * (TILE + GAP)
    card_height = HALF_TILE + 2 * LINE + GAP
    size = 4 * (TILE + GAP) + GAP, rows_bottom + math.ceil(len(model.bases) / 4) * card_height
    sheet = Image.new("RGB", size, PAPER)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    columns = [GAP + column * (TILE + GAP) for column in range(4)]

    pen.text((GAP, GAP), _headline(report), INK, font)
    for left, title in zip(columns, ("Photo", "Render", "Normals", f"Error (white is {WORST_ERROR:.0%})"), strict=True):
        pen.text((left, GAP + LINE), title, INK, font)
    for row, (comparison, picture) in enumerate(zip(fitted.comparisons, pictures, strict=True)):
        top = GAP + 2 * LINE + row * (TILE + GAP)
        for left, planes in zip(columns, _compare(comparison, picture), strict=True):
            sheet.paste(_tile(planes, TILE), (left, top))
        pen.text((GAP + 6, top + 4), comparison.name[-32:], INK, font, stroke_width=2, stroke_fill="black")

    bases = model.bases
    for index, material in enumerate(report["materials"]):
        left, top = columns[index % 4], rows_bottom + index // 4 * card_height
        values = torch.cat([bases.color[index], bases.roughness[index, None], bases.metallic[index, None]])
        sheet.paste(_tile(_ball(values.cpu(), bases.brdf), HALF_TILE), (left, top))
        if pictures:
            sheet.paste(_tile(_weight_map(pictures, index), HALF_TILE), (left + HALF_TILE + GAP, top))
        caption = "{name}, {share:.0%}\nroughness {roughness:.2f}, metallic {metallic:.2f}".format(**material)
        pen.text((left, top + HALF_TILE + 4), caption, INK, font)
    file = io.BytesIO()
    sheet.save(file, "PNG")
    return file.getvalue()


def _headline(report: dict[str, Any]) -> str:
    text = "Flash Scan: " + ", ".join(counted(report[key], noun) for key, noun in _COUNTED.items())
    if "holdout_psnr_object" in report:
        text += f", held-out photos {report['holdout_psnr_object']:.1f} dB"
    return text + (f". Warnings in report.json: {len(report['warnings'])}" if report["warnings"] else "")


def _compare(comparison: Comparison, picture: Picture) -> list[np.ndarray]:
    """Four sRGB pictures [3, H, W]."""
    photo, render = (linear_to_srgb(_array(planes).clip(0, 1)) for planes in (comparison.photo, comparison.render))
    normal = np.einsum("ij,jhw->ihw", comparison.camera.blender_pose[:3, :3].T, _array(picture.normal))
    error = np.abs(photo - render).mean(0) / WORST_ERROR
    heat = np.stack([np.interp(error, np.linspace(0, 1, len(HEAT)), channel) for channel in HEAT.T])
    return [photo, render, (0.5 + 0.5 * normal) * _array(picture.alpha), heat]


def _weight_map(pictures: list[Picture], index: int) -> np.ndarray:
    """[3, H, W] white where the basis is, in the view that shows most of it."""
    picture = max(pictures, key=lambda picture: float((picture.weights[index] * picture.alpha).sum()))
    return _array((0.15 + 0.85 * picture.weights[index]) * picture.alpha)[None].repeat(3, 0)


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
