"""`flashscan render`: a result's surfels from any cameras, under a moved light."""

import io
import os
import re
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from PIL.PngImagePlugin import PngInfo
from tqdm import tqdm

from ..capture.color.spaces import to_srgb8
from ..capture.images.photos import PHOTO_SUFFIXES
from ..capture.pose_files.transforms import read_frames
from ..formats.errors import InputError
from ..formats.files import replace_files, writing
from ..model.render import Picture, Renderer
from ..model.storage import load_model
from ..raster.select import choose_backend
from .displays import counted

SIGNATURE = "Flash Scan render"  # in each PNG, so that a later run knows which pictures it may replace


@torch.no_grad()
def render(result_folder: Path, cameras: Path, folder: Path, *, passes: bool, device: str) -> None:
    frames = read_frames(cameras)
    stems = picture_stems([frame.file_path for frame in frames])
    backend = choose_backend(device)
    model, result = load_model(result_folder, backend.device)
    with writing(folder):
        for stem in stems:
            _refuse_foreign_files(folder, stem, passes)
        folder.mkdir(parents=True, exist_ok=True)
        renderer = Renderer(model, backend.rasterize)
        for frame, stem in zip(tqdm(frames, "Rendering", disable=None, leave=False), stems, strict=True):
            light = frame.light_position
            offset = None if light is None else model.flash.offset.new_tensor(light / result.unit)
            planes = _planes(renderer.draw(frame.camera.in_frame(np.array(result.origin), result.unit), offset))
            planes["depth"] = planes["depth"] * result.unit
            files = {f"{stem}.png": _png_bytes(planes["rgb"], planes["alpha"])}
            if passes:
                np.savez_compressed(archive := io.BytesIO(), **planes)
                files[f"{stem}.npz"] = archive.getvalue()
            replace_files(folder, files)
    print(f"{counted(len(frames), 'picture')} in {folder}")


def picture_stems(file_paths: list[str]) -> list[str]:
    """Bare names that differ even where the disk ignores case. A `file_path` need not have an extension."""
    stems: dict[str, str] = {}
    for file_path in file_paths:
        name = re.split(r"[/\\:]", file_path)[-1]
        bare, suffix = os.path.splitext(name)
        first = stem = (bare if suffix.lower() in PHOTO_SUFFIXES else name) or "frame"
        copies = 1
        while stem.casefold() in stems:
            copies += 1
            stem = f"{first}_{copies}"
        stems[stem.casefold()] = stem
    return list(stems.values())


def _refuse_foreign_files(folder: Path, stem: str, passes: bool) -> None:
    picture = folder / f"{stem}.png"
    try:
        with Image.open(picture) as image:
            ours = image.info.get("Software") == SIGNATURE
    except OSError:
        ours = False
    for path in [picture, folder / f"{stem}.npz"] if passes else [picture]:
        if path.exists() and not ours:
            raise InputError(path, "exists, and is not one of Flash Scan's renders", "Choose another folder.")


def _planes(picture: Picture) -> dict[str, np.ndarray]:
    """[H, W] or [H, W, 3] each; 0 where nothing is."""
    covered = picture.alpha > 1e-4
    planes = {"rgb": picture.rgb, "alpha": picture.alpha, "basis": picture.weights.argmax(0).to(torch.int16)}
    for name in ("normal", "depth", "base_color", "roughness", "metallic"):
        planes[name] = torch.where(covered, getattr(picture, name), 0.0)
    return {name: (plane.movedim(0, -1) if plane.ndim == 3 else plane).cpu().numpy() for name, plane in planes.items()}


def _png_bytes(rgb: np.ndarray, alpha: np.ndarray) -> bytes:
    straight = rgb / alpha[..., None].clip(min=1e-4)
    pixels = np.dstack([to_srgb8(straight), (alpha.clip(0, 1) * 255).round().astype(np.uint8)])
    file, info = io.BytesIO(), PngInfo()
    info.add_text("Software", SIGNATURE)
    Image.fromarray(pixels).save(file, "PNG", pnginfo=info)
    return file.getvalue()
