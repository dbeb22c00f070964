"""The fit's output, from which every later stage starts, and its file in the result folder."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..capture.views import Ground, View
from ..formats.arrays import Layout, array_bytes, check_layout, reading_arrays
from ..jit.threads import in_threads
from ..raster.interface import Rasterizer, SurfelShapes
from ..raster.rules import MAX_FEATURES
from .calibrated_view import CalibratedView, calibrate
from .calibration import Calibration
from .indirect_light import LIT_COLUMNS, LightTracer
from .model import Bases, Model
from .surface import OneSided
from .targets import Target, TracedLight, make_target

FIT_VERSION = 1

# N surfels, K bases, V photos, R rounds: placings of the subject, each with its own table and room light.
_SHAPES: Layout = {"means": ("f4", "N", 3), "quats": ("f4", "N", 4), "scales": ("f4", "N", 2), "opacities": ("f4", "N")}
_SURFELS: Layout = {"weights": ("f4", "N", "K"), "detail": ("f4", "N", 3)}
_BASES: Layout = {"color": ("f4", "K", 3), "roughness": ("f4", "K"), "metallic": ("f4", "K")}
_CALIBRATION: Layout = {
    "flash_offset": ("f4", 3),
    **dict.fromkeys(["flash_watts", "vignetting", "tone_curve"], ("f4", 1)),
    **dict.fromkeys(["log_exposures", "log_room_gains"], ("f4", "V")),
    "log_white_balances": ("f4", "V", 3),
    "room_lights": ("f4", "R", 3),
    "room_slopes": ("f4", "R", 3, 3),
}
_FIELDS: Layout = {
    "origin": ("f8", 3),
    "outline": ("f8", "P", 3),
    **dict.fromkeys(["unit", "done"], ("f8",)),
    **dict.fromkeys(["reduction", "seed"], ("i",)),
    "warnings": ("U", "W"),
}
_REST: Layout = {
    **dict.fromkeys(["rendered", "paper", "flash_lit", "room_turns"], ("b",)),
    "photo_rounds": ("i8", "V"),
    "grounds": ("f8", "R", 7),  # normal, height and colour; zeros for none
    "lit": ("f4", "L", sum(LIT_COLUMNS)),
    "holdout_psnr_object": ("f8", "H"),  # empty for none
}


@dataclass(frozen=True, eq=False)
class Fitted:
    """In the working frame: its point p lies at p · unit + origin in the capture's own."""

    model: Model
    calibration: Calibration
    origin: np.ndarray  # [3]
    unit: float
    outline: np.ndarray  # [P, 3] the photos were cropped to these points and their masks
    reduction: int  # and reduced by this; 1 unless the fit was cut short
    lit: Tensor  # the `traced_surfels` whose indirect light the materials were fitted under; empty if there was none
    seed: int  # of that light's paths
    done: float  # share of the steps
    warnings: list[str]
    holdout_psnr_object: float | None
    # By-products, which only a fit that has just run has.
    traced_light: list[TracedLight] = field(default_factory=list)  # of `lit`, for each photo
    seconds: dict[str, float] = field(default_factory=dict)

    @property
    def ground(self) -> Ground | None:
        """The table that the subject stood on throughout."""
        return self.calibration.grounds[0] if len(self.calibration.grounds) == 1 else None

    def calibrated_views(
        self, views: list[View], kept: list[int], evenly_lit: Callable[[View], View], rasterize: Rasterizer
    ) -> list[CalibratedView]:
        """Of those `kept` among the fitted photos `views`, in the working frame. `traced_light` only saves time."""
        views = [replace(view, round=int(x)) for view, x in zip(views, self.calibration.photo_rounds, strict=True)]
        materials = self.model.materials()

        def target_of(index: int) -> Target:
            return make_target(index, evenly_lit(views[index]), self.reduction, self.outline, materials.device)

        targets = list(in_threads(target_of, kept))
        if self.traced_light:
            for target in targets:
                target.light = self.traced_light[target.index]
        elif len(self.lit):
            LightTracer(self.lit, self.calibration.grounds, views, rasterize).trace(targets, self.seed)
        return [view for _, view in calibrate(targets, self.model, materials, self.calibration, rasterize)]


def fit_bytes(fitted: Fitted) -> bytes:
    model, calibration, psnr = fitted.model, fitted.calibration, fitted.holdout_psnr_object
    owners = (model.shapes, _SHAPES), (model, _SURFELS), (model.bases, _BASES), (calibration, _CALIBRATION)
    arrays = {name: getattr(owner, name).cpu().numpy() for owner, names in owners for name in names}
    arrays |= {name: np.array(getattr(fitted, name), kind) for name, (kind, *_) in _FIELDS.items()}
    arrays |= {
        "rendered": calibration.rendered,
        "flash_lit": calibration.flash_lit,
        "room_turns": calibration.room_turns,
        "paper": model.bases.brdf == "paper",
        "photo_rounds": calibration.photo_rounds,
        "grounds": [np.r_[x.normal, x.height, x.color] if x else np.zeros(7) for x in calibration.grounds],
        "lit": fitted.lit.cpu().numpy(),
        "holdout_psnr_object": [] if psnr is None else [psnr],
    }
    return array_bytes(arrays, FIT_VERSION)


def read_fit(path: Path, photos: int, device: torch.device) -> Fitted:
    """`photos` is the number of photos that it must have been fitted to."""

    def tensors(layout: Layout) -> dict[str, Any]:
        return {name: torch.tensor(arrays[name], device=device) for name in layout}

    with reading_arrays(path, FIT_VERSION, "Use --overwrite to fit again.") as arrays:
        arrays = {"flash_lit": np.array(True), "room_turns": np.array(False)} | arrays  # as in earlier files
        check_layout(arrays, {**_SHAPES, **_SURFELS, **_BASES, **_CALIBRATION, **_FIELDS, **_REST}, V=photos)
        rounds, paper, count = arrays["photo_rounds"], arrays["paper"], len(arrays["color"])
        positive = arrays["unit"], arrays["flash_watts"], arrays["scales"], np.linalg.norm(arrays["quats"], axis=1)
        if not (
            0 < count <= MAX_FEATURES - 5  # the weights are drawn beside a material
            and 0 <= rounds.min() <= rounds.max() < len(arrays["grounds"])
            and arrays["reduction"] in (1, 2)
            and min(values.min() for values in positive) > 0
        ):
            raise ValueError("a number is out of range")
    grounds = tuple(Ground(row[:3], float(row[3]), row[4:]) if row.any() else None for row in arrays["grounds"])
    flags: dict[str, Any] = {name: bool(arrays[name]) for name in ("rendered", "flash_lit", "room_turns")}
    calibration = Calibration(photo_rounds=rounds, grounds=grounds, **flags, **tensors(_CALIBRATION))
    shapes = (SurfelShapes if paper else OneSided)(**tensors(_SHAPES))
    bases = Bases(**tensors(_BASES), brdf="paper" if paper else "principled")
    fields: dict[str, Any] = {name: arrays[name].tolist() for name in _FIELDS}
    fields |= {name: arrays[name] for name in ("origin", "outline")}
    return Fitted(
        Model(shapes, **tensors(_SURFELS), bases=bases, flash=calibration.flash),
        calibration,
        lit=torch.tensor(arrays["lit"], device=device),
        holdout_psnr_object=max(arrays["holdout_psnr_object"].tolist(), default=None),
        **fields,
    )
