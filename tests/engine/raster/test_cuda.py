"""gsplat's own Python code runs here on the CPU, with the reference in place of its native operations."""

import sys
from types import SimpleNamespace

import pytest
import torch
from flashscan.engine.formats.errors import InputError
from flashscan.engine.raster import cpu, cuda, reference, select
from flashscan.engine.raster.interface import SurfelShapes
from gsplat.cuda import _wrapper

CPU = torch.device("cpu")


class NativeOperations:
    """Like the real ones, these leave culled rows and padding uninitialised, which here means NaN."""

    normal_sign = 1

    def project(self, means, quats, scales, viewmats, intrinsics, width, height, eps2d, near, far, radius_clip):
        assert len(means) > 0
        projected = reference.project(
            SurfelShapes(means, quats, scales[:, :2], None), viewmats[0], intrinsics[0], width, height, near
        )
        self.radii = projected.radii
        seen = self.radii[:, 0] > 0
        rows = [values.where(seen.view(-1, *[1] * (values.dim() - 1)), torch.nan) for values in projected[1:]]
        return self.radii.int()[None], *(values[None] for values in rows)

    def blend(self, centres, transforms, colours, opacities, normals, densify, backgrounds, masks, width, height, *_):
        assert colours.dim() == 3 and colours.shape[-1] in (1, 2, 3, 4, 8, 16, 32)
        projected = reference.Projected(self.radii, centres[0], colours[0, :, -1], transforms[0], normals[0])
        channels = torch.cat([colours[0], self.normal_sign * normals[0]], 1)
        image, *planes = reference.blend(projected, opacities[0], channels, width, height)
        image = image.permute(1, 2, 0)[None]
        alpha, distortion, median = (plane[None, ..., None] for plane in planes)
        return image[..., :-3], alpha, image[..., -3:], distortion, median

    def lookup(self, name):
        """The tile lists only pass from one native operation to the next, and the reference needs none."""
        nothing = torch.zeros(0, dtype=torch.int32)
        return {
            "intersect_tile": lambda *_: (nothing, nothing, nothing),
            "intersect_offset": lambda _, images, across, down: torch.zeros(images, down, across, dtype=torch.int32),
        }[name]


@pytest.fixture
def native(monkeypatch):
    operations, zeros_like = NativeOperations(), torch.zeros_like
    monkeypatch.setattr(_wrapper, "_FullyFusedProjection2DGS", SimpleNamespace(apply=operations.project))
    monkeypatch.setattr(_wrapper, "_RasterizeToPixels2DGS", SimpleNamespace(apply=operations.blend))
    monkeypatch.setattr(_wrapper, "_make_lazy_cuda_func", operations.lookup)
    monkeypatch.setattr(torch, "empty", lambda *size, **options: torch.zeros(*size, **options) * torch.nan)
    # gsplat names the device "cuda" in one call.
    monkeypatch.setattr(torch, "zeros_like", lambda like, device=None, **options: zeros_like(like, **options))
    return operations


@pytest.fixture
def card(monkeypatch):
    """torch reports a card, and the self-check does its work on the CPU."""
    check = cuda.self_check
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(cuda, "self_check", lambda device: check(CPU))


@pytest.mark.parametrize(("features", "extras"), [(0, True), (2, False), (3, True), (6, True), (16, False), (30, True)])
def test_adapter_matches_the_reference(native, make_scene, features, extras):
    scene = make_scene(count=60, features=features)
    scene.place(slice(2), [[0, 0, -1], [50, 0, 1]])  # culled
    scene.check(cuda.rasterize, extras=extras, near=2.5)


def test_adapter_draws_an_empty_scene(native, make_scene):
    assert not make_scene(count=0).check(cuda.rasterize)["alpha"].any()


def test_a_working_card_is_chosen(native, card):
    with torch.no_grad():
        backend = select.choose_backend("auto")
    assert (backend.name, backend.device.type, backend.rasterize, backend.notes) == ("cuda", "cuda", cuda.rasterize, [])
    assert select.choose_backend("cpu").rasterize is cpu.rasterize


def assert_falls_back(reason):
    backend = select.choose_backend("auto")
    assert (backend.name, backend.device, backend.rasterize) == ("cpu", CPU, cpu.rasterize)
    assert reason in backend.notes[0]
    with pytest.raises(InputError, match=reason):
        select.choose_backend("cuda")


def test_wrong_images_fall_back(native, card):
    native.normal_sign = -1
    assert_falls_back("disagree on the normal image")


@pytest.mark.parametrize("factor", [1.1, torch.nan])
def test_wrong_gradients_fall_back(native, card, monkeypatch, factor):
    def project(means, quats, *rest):
        quats.register_hook(lambda gradient: gradient * factor)
        return native.project(means, quats, *rest)

    monkeypatch.setattr(_wrapper._FullyFusedProjection2DGS, "apply", project)
    assert_falls_back("gradient of the quats")


def test_a_failing_kernel_falls_back(native, card, monkeypatch):
    def fail(*_):
        raise RuntimeError("no kernel image is available\nfor execution on the device")

    monkeypatch.setattr(_wrapper._RasterizeToPixels2DGS, "apply", fail)
    assert_falls_back("no kernel image")


def test_missing_gsplat_falls_back(card, monkeypatch):
    monkeypatch.setitem(sys.modules, "gsplat", None)
    assert_falls_back("gsplat is not installed")


def test_no_card_falls_back(card, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert_falls_back("no NVIDIA card")
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: False)
    assert_falls_back("built without CUDA")


def test_an_unknown_device_is_refused():
    with pytest.raises(InputError, match="no such device"):
        select.choose_backend("gpu")
