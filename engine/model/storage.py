"""A model to and from the result folder."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..formats.result import Basis, Result, Surfels, read_result, read_surfels
from ..raster.interface import SurfelShapes
from .model import Bases, Flash, Model
from .naming import basis_names
from .surface import OneSided


def describe_model(
    model: Model, origin: np.ndarray, unit: float, names: list[str] | None = None
) -> tuple[Result, Surfels]:
    """A model in its working frame, as the result folder holds it: a point p becomes p · unit + origin."""
    world = model.in_frame(torch.as_tensor(-origin / unit), 1 / unit)
    rows = zip(names or basis_names(model.bases), model.bases.principled_values().tolist(), strict=True)
    result = Result(
        bases=[Basis(name, tuple(values[:3]), *values[3:]) for name, values in rows],
        brdf=model.bases.brdf,
        light_position=tuple(world.flash.offset.tolist()),
        flash_watts=float(world.flash.watts),
        origin=tuple(origin.tolist()),
        unit=float(unit),
    )
    shapes = world.shapes
    parts = shapes.means, torch.nn.functional.normalize(shapes.quats), shapes.scales, shapes.opacities
    uv = torch.zeros(len(shapes.means), 2)
    columns = *parts, world.weights, world.detail, uv, *([] if world.finish is None else [world.finish])
    return result, Surfels(*(column.detach().cpu().numpy() for column in columns))


def load_model(folder: Path, device: torch.device | str = "cpu") -> tuple[Model, Result]:
    """The model in its working frame, and the record whose `origin` and `unit` place it in the world."""
    result, surfels = read_result(folder), read_surfels(folder)

    def tensor(values: object) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=device)

    values = tensor([(*basis.color, basis.roughness, basis.metallic) for basis in result.bases])
    kind = SurfelShapes if result.brdf == "paper" else OneSided
    shapes = kind(*map(tensor, (surfels.positions, surfels.rotations, surfels.scales, surfels.opacities)))
    bases = Bases(values[:, :3], values[:, 3], values[:, 4])
    if result.brdf == "paper":
        bases.roughness, bases.brdf = bases.roughness**2, "paper"
    flash = Flash(tensor(result.light_position), result.flash_watts)
    finish = None if surfels.finish is None else tensor(surfels.finish)
    world = Model(shapes, tensor(surfels.weights), tensor(surfels.detail), bases, flash, finish)
    return world.in_frame(torch.tensor(result.origin, dtype=torch.float64), result.unit), result
