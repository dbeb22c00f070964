"""How near a result comes to a scene's true views. docs/figures.md defines the figures."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from flashscan.engine.formats.srgb import linear_to_srgb, srgb_to_linear
from PIL import Image
from scipy.ndimage import binary_erosion, gaussian_filter, maximum_filter, minimum_filter
from skimage.color import deltaE_ciede2000, rgb2lab

# As `flashscan render --passes` writes them: [H, W] or [H, W, 3] each, `rgb` linear and premultiplied.
Passes = dict[str, np.ndarray]
Figures = dict[str, float]

LEAST_SHARE = 0.005  # of the scored pixels; a material that leads on fewer is not counted
DEPTH_TOLERANCE = 0.01  # of the subject's size
DETAIL_BLUR = 2  # pixels; what a Gaussian this wide takes away is the fine pattern
FAINTEST_DETAIL = 0.01  # its root mean square, in sRGB


@dataclass(frozen=True, eq=False)
class TrueView:
    pose: np.ndarray  # [4, 4] camera-to-world, with Blender's camera axes
    angle_x: float
    light_position: np.ndarray  # [3] in the camera's frame: x right, y down, z forward
    watts: float
    passes: Passes

    @property
    def inside(self) -> np.ndarray:
        """[H, W] the scored pixels. The outline's own are left to the overlap, as they mix subject and background."""
        return binary_erosion(self.passes["alpha"] > 0.99, np.ones((3, 3)))

    def points(self) -> np.ndarray:
        """[N, 3] in the world, one for each scored pixel."""
        (height, width), (rows, columns) = self.passes["alpha"].shape, np.nonzero(self.inside)
        pitch = 2 * np.tan(self.angle_x / 2) / width
        rays = np.column_stack([columns + 0.5 - width / 2, height / 2 - rows - 0.5, np.full(len(rows), -1 / pitch)])
        return (rays * pitch * self.passes["depth"][rows, columns, None]) @ self.pose[:3, :3].T + self.pose[:3, 3]


def read_true_views(transforms: Path) -> list[TrueView]:
    """Each frame of `transforms` names a PNG and, beside it, its passes."""
    content, views = json.loads(transforms.read_text("utf-8")), []
    for own in content["frames"]:
        frame, stem = content | own, transforms.parent / own["file_path"]
        rgba = np.asarray(Image.open(f"{stem}.png").convert("RGBA")) / 255
        picture = {"rgb": srgb_to_linear(rgba[..., :3]) * rgba[..., 3:], "alpha": rgba[..., 3]}
        pose, light = np.array(frame["transform_matrix"]), np.array(frame["light_position"])
        passes = read_passes(Path(f"{stem}.npz")) | picture
        views.append(TrueView(pose, frame["camera_angle_x"], light, frame["flash_watts"], passes))
    return views


def read_passes(path: Path) -> Passes:
    with np.load(path) as stored:
        return {name: stored[name].astype(int if name == "basis" else float) for name in stored}


def compare(views: list[TrueView], drawn: list[Passes], fit_brightness: bool = False) -> Figures:
    """`fit_brightness` forgives one factor on the light and one on the colours, for a capture that states no power."""
    if fit_brightness:
        true, found = _scored_pixels(views, [view.passes for view in views]), _scored_pixels(views, drawn)
        gains = {key: np.median(true[key].sum(1) / (found[key].sum(1) + 1e-6)) for key in ("rgb", "base_color")}
        drawn = [passes | {key: passes[key] * gain for key, gain in gains.items()} for passes in drawn]
    pairs = [(view.passes, passes) for view, passes in zip(views, drawn, strict=True)]
    outlines = [(true["alpha"] > 0.5, found["alpha"] > 0.5) for true, found in pairs]
    true, found = _scored_pixels(views, [view.passes for view in views]), _scored_pixels(views, drawn)
    covered = found["alpha"] > 0.5
    figures = {
        "psnr": np.mean([-10 * np.log10(np.mean((_on_black(a) - _on_black(b)) ** 2) + 1e-12) for a, b in pairs]),
        "normal_degrees": _degrees_between(true["normal"], found["normal"]).mean(),
        "outline_iou": sum((a & b).sum() for a, b in outlines) / sum((a | b).sum() for a, b in outlines),
        "color_delta_e": deltaE_ciede2000(_lab(true["base_color"]), _lab(found["base_color"])).mean(),
        "roughness_error": abs(true["roughness"] - found["roughness"]).mean(),
        "metallic_error": abs(true["metallic"] - found["metallic"]).mean(),
        **_detail(views, drawn),
        **_material_figures(true["basis"][covered], found["basis"][covered]),
    }
    if "depth" in true:
        right = abs(true["depth"] - found["depth"]) < DEPTH_TOLERANCE * subject_size(views)
        figures["depth_match"] = (right & covered).mean()
    return {name: float(value) for name, value in figures.items()}


def subject_size(views: list[TrueView]) -> float:
    """The longest side of the box around all that the views show."""
    return float(np.ptp(np.concatenate([view.points() for view in views]), axis=0).max())


def _scored_pixels(views: list[TrueView], pictures: list[Passes]) -> Passes:
    masks = [view.inside for view in views]
    return {
        name: np.concatenate([passes[name][mask] for passes, mask in zip(pictures, masks, strict=True)])
        for name in pictures[0]
    }


def _on_black(passes: Passes) -> np.ndarray:
    """In sRGB, clipped as a PNG with straight alpha clips it."""
    return linear_to_srgb(passes["rgb"].clip(0, passes["alpha"][..., None]))


def _degrees_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A missing normal is 90° off."""
    lengths = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    return np.degrees(np.arccos(((a * b).sum(1) / lengths.clip(min=1e-9)).clip(-1, 1)))


def _lab(linear: np.ndarray) -> np.ndarray:
    return rgb2lab(linear_to_srgb(linear.clip(0, 1)))


def _detail(views: list[TrueView], drawn: list[Passes]) -> Figures:
    """The share of the true colour's fine pattern that is reproduced: 0 for a blur. Not for a plain scene."""

    def fine(passes: Passes, where: np.ndarray) -> np.ndarray:
        grey = linear_to_srgb(passes["base_color"].clip(0, 1)).mean(2)
        return (grey - gaussian_filter(grey, DETAIL_BLUR))[where]

    true, found = [], []
    for view, passes in zip(views, drawn, strict=True):
        basis, reach = view.passes["basis"], 4 * DETAIL_BLUR + 1
        inland = (minimum_filter(basis, reach) == maximum_filter(basis, reach)) & view.inside
        true, found = [*true, fine(view.passes, inland)], [*found, fine(passes, inland)]
    pattern, missed = (np.square(x).sum() for x in (np.concatenate(true), np.concatenate(true) - np.concatenate(found)))
    return {"detail": 1 - missed / pattern} if pattern > FAINTEST_DETAIL**2 * sum(map(len, true)) else {}


def _material_figures(true: np.ndarray, found: np.ndarray) -> Figures:
    """From each pixel's true and found material, [N] each. How either side numbers them does not matter."""
    shares = np.zeros((found.max(initial=0) + 1, true.max(initial=0) + 1))
    np.add.at(shares, (found, true), 1 / max(len(true), 1))
    count = (shares.sum(1) > LEAST_SHARE).sum()
    return {"materials": count, "purity": shares.max(1).sum(), "unity": shares.max(0).sum()}
