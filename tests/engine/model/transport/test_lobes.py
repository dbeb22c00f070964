import math

import pytest
import torch
from flashscan.engine.jit.planes import dot
from flashscan.engine.model.brdf import principled
from flashscan.engine.model.transport.lobes import diffuse_direction, glossy_direction, lobe_albedos
from flashscan.engine.model.transport.occluders import SurfacePoints

COUNT = 2**16
RANDOM = torch.quasirandom.SobolEngine(2, scramble=True, seed=0).draw(COUNT).T.contiguous()


def unit(*vector):
    return torch.nn.functional.normalize(torch.tensor(vector), dim=0)[:, None].expand(3, COUNT)


@pytest.mark.parametrize("normal", [(0.0, 0.0, 1.0), (0.0, 0.0, -1.0), (1.0, 0.0, 0.0), (0.3, -0.5, -0.4)])
def test_diffuse_directions_are_cosine_weighted(normal):
    direction = diffuse_direction(unit(*normal), RANDOM)
    torch.testing.assert_close(direction.norm(dim=0), torch.ones(COUNT))
    torch.testing.assert_close(direction.mean(1), unit(*normal)[:, 0] * 2 / 3, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "material", [(1.0, 0.77, 0.34, 0.3, 1.0), (0.9, 0.9, 0.9, 0.7, 1.0), (0.7, 0.1, 0.1, 0.4, 0.0)]
)
@pytest.mark.parametrize("view", [(0.2, 0.3, -1.0), (1.0, 0.2, -0.4)])
def test_the_lobes_reflect_a_sky_as_the_brdf_does(material, view):
    def sky(direction):
        return 1 + direction[0] - 0.5 * direction[1]

    normal, view, values = unit(0.2, 0.1, -1.0), unit(*view), torch.tensor(material)[:, None].expand(5, COUNT)
    scattered = diffuse_direction(normal, RANDOM)
    cosines = dot(normal, scattered), dot(normal, view), dot(scattered, view)
    reflectance = torch.stack(principled(tuple(values[:3]), values[3], values[4], *cosines))
    expected = (reflectance * sky(scattered) * math.pi / cosines[0]).mean(1)

    diffuse, glossy = lobe_albedos(SurfacePoints(normal, normal, values, torch.zeros(COUNT)), view)
    mirrored, weight = glossy_direction(normal, view, values[3], RANDOM)
    sampled = (diffuse * sky(scattered) + glossy * weight * sky(mirrored)).mean(1)
    torch.testing.assert_close(sampled, expected, rtol=0.04, atol=0.005)
