"""How far renders of an asset match the photos. Nothing of the fit's calibration is trusted for it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ...capture.develop import spread
from ...capture.views import Capture, View
from ...formats.srgb import linear_to_srgb
from ...geometry.camera import Camera
from ...geometry.hull import signed_distance
from ...jit.threads import in_threads
from ...model.ordinary_light.light import OrdinaryLight
from ...model.surface import pixel_width
from ...stereo.pictures import SUBJECT
from ..asset import Asset
from .options import JUDGING
from .render import AssetRenderer, Rendering

_SIZE = 2.0  # of the subject, in the working frame


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of one photo. The shares are of the subject's pixels."""

    name: str
    camera: Camera
    photo: np.ndarray  # [H, W, 3] sRGB on black
    render: np.ndarray  # [H, W, 3] likewise, with the photo's exposure and contrast
    normal: np.ndarray  # [H, W, 3] in the world; zero off the asset
    wrong_outline: float  # the share that only the mask has, or only the asset
    wrong_look: float  # the share whose shapes, highlights and colours are not the photo's
    soft_pattern: float  # the share whose fine pattern is not


def compare_with_photos(
    asset: Asset, capture: Capture, light: OrdinaryLight | None = None, sampling: float = 1.0
) -> list[Comparison]:
    """`capture` has the fitted photos, in the asset's frame. They were lit by its flash, or else by `light`."""
    views = spread(capture.views, math.ceil(sampling * JUDGING.photos))
    zooms = (pixel_width([view.camera], SUBJECT) * JUDGING.pixels / _SIZE for view in views)
    crops = list(in_threads(capture.photos.subject, views, zooms))
    renderer = AssetRenderer(asset, pixel_width([crop.camera for crop in crops], SUBJECT), light)
    return list(in_threads(lambda crop: _compare(crop, renderer.draw(crop)), crops))


def _compare(view: View, drawn: Rendering) -> Comparison:
    size = _SIZE / pixel_width([view.camera], SUBJECT)
    valid = np.ones_like(drawn.covered) if view.valid is None else view.valid
    masked = drawn.covered if view.mask is None else view.mask > 0.5
    in_mask, in_asset, slack = signed_distance(masked), signed_distance(drawn.covered), JUDGING.outline_slack * size + 1
    astray = valid & ((masked & (in_asset < -slack)) | (drawn.covered & (in_mask < -slack)))
    inside = valid & (in_mask > slack) & (signed_distance(drawn.lit) > slack)

    photo = view.color.astype(np.float32)
    render = _exposed_like(cv2.GaussianBlur(drawn.radiance, (0, 0), JUDGING.pixel_filter), photo, inside)
    photo, render = (linear_to_srgb(picture.clip(0, 1)) for picture in (photo, render))
    shares = [astray.sum() / max(masked.sum(), 1), *_mismatches(photo.mean(2), render.mean(2), inside, size)]
    return Comparison(view.name, view.camera, photo, render, drawn.normal, *map(float, shares))


def _exposed_like(render: np.ndarray, photo: np.ndarray, inside: np.ndarray) -> np.ndarray:
    if not inside.any():
        return render
    own, wanted = (np.log(picture[inside][::7] + 1e-3) for picture in (render, photo))
    x, y = (logs.mean(1) - logs.mean() for logs in (own, wanted))
    power = np.float32(np.clip((x @ y + 1e-3) / (x @ x + 1e-3), *JUDGING.contrasts))
    return render.clip(0) ** power * np.exp(np.median(wanted - power * own, 0))


def _mismatches(photo: np.ndarray, render: np.ndarray, inside: np.ndarray, size: float) -> list[float]:
    """The shares of `inside` where two grey pictures differ in their middle band of detail, and in their finest."""
    if not inside.any():
        return [1.0, 1.0]
    weight = inside.astype(np.float32)

    def around(values: np.ndarray, width: float) -> np.ndarray:
        box = (max(round(width * size * 2.45), 1) | 1,) * 2  # Twice a box is nearly a Gaussian, and far quicker.
        total, share = (cv2.blur(cv2.blur(plane, box), box) for plane in (values * weight, weight))
        return total / np.maximum(share, 1e-6)

    photo, render = (cv2.GaussianBlur(plane, (0, 0), JUDGING.denoising) for plane in (photo, render))
    shading = around(photo, JUDGING.shading_width)
    error = render * shading / np.maximum(around(render, JUDGING.shading_width), 1e-3) - photo
    coarse, coarse_error = (
        around(plane, max(JUDGING.pattern_width, 2 * JUDGING.denoising / size)) for plane in (photo, error)
    )
    shares = []
    bands = (coarse - shading, coarse_error), (photo - coarse, error - coarse_error)
    for (contrast, miss), faintest in zip(bands, JUDGING.faintest, strict=True):
        allowed = JUDGING.tolerance**2 * around(contrast**2, JUDGING.patch_width) + faintest**2
        shares.append(float((around(miss**2, JUDGING.patch_width) > allowed)[inside].mean()))
    return shares
