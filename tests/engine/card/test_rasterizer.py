"""The gsplat adapter, and the choice of the device."""

import sys
from dataclasses import astuple

import gsplat
import pytest
import torch
from flashscan.engine.formats.errors import InputError
from flashscan.engine.raster import cpu, cuda, select
from flashscan.engine.raster.interface import Raster, SurfelShapes
from flashscan.tests.engine.raster.conftest import Scene

CPU = torch.device("cpu")


def adapter_on(card):
    """For tensors on the CPU."""

    def rasterize(shapes, features, camera, screen_gradient, **options):
        screen, shapes = screen_gradient.to(card), SurfelShapes(*(x.to(card) for x in vars(shapes).values()))
        shapes.means.register_hook(lambda gradient: (screen_gradient.copy_(screen), gradient)[1])
        raster = cuda.rasterize(shapes, features.to(card), camera, screen_gradient=screen, **options)
        return Raster(*(x if x is None else x.cpu() for x in vars(raster).values()))

    return rasterize


@pytest.mark.parametrize(
    ("features", "extras", "fused"),
    [(0, True, True), (0, False, False), (2, False, True), (3, True, False), (6, True, True), (30, True, True)],
)
def test_adapter_matches_the_reference(card, features, extras, fused):
    assert not fused or select.fuse_formulas(card) is None
    scene = Scene(count=60, features=features)
    scene.place(slice(2), [[0, 0, -1], [50, 0, 1]])  # culled
    scene.check(adapter_on(card), extras=extras, near=2.5)


def test_adapter_draws_an_empty_scene(card):
    assert not Scene(count=0).check(adapter_on(card))["alpha"].any()


def test_native_operations_get_what_gsplats_own_code_gives_them(card, gsplat_kernels, monkeypatch):
    scene, calls, zeros_like = Scene(count=30, features=2), [], torch.zeros_like
    monkeypatch.setattr(torch, "zeros_like", lambda like, device=None, **options: zeros_like(like, **options))  # "cuda"
    backward = gsplat_kernels.rasterize_to_pixels_2dgs_bwd
    gsplat_kernels.rasterize_to_pixels_2dgs_bwd = lambda *x: (calls.append(x[:5] + x[6:]), backward(*x))[1]
    *shape, features = (x.to(card).requires_grad_() for x in scene.inputs.values())
    camera = scene.camera

    ours = cuda.rasterize(SurfelShapes(*shape), features, camera, extras=True)
    (ours.depth + 2 * ours.alpha + 3 * ours.distortion + 4 * ours.median).sum().backward()

    shape[2], colours = torch.nn.functional.pad(shape[2], (0, 1), value=1.0), calls[0][2][..., :-1].to(card)
    view = (features.new_tensor(matrix)[None] for matrix in (camera.world_to_camera, camera.intrinsics))
    image, alpha, _, _, distortion, median, _ = gsplat.rasterization_2dgs(
        *shape, colours, *view, *astuple(camera)[:2], render_mode="RGB+D"
    )
    (image[..., -1:] + 2 * alpha + 3 * distortion + 4 * median).sum().backward()
    torch.testing.assert_close(*calls, rtol=0, atol=0, equal_nan=True)


def test_a_working_card_is_chosen(card):
    with torch.no_grad():
        backend = select.choose_backend("auto")
    assert backend == select.Backend(select.CARD, cuda.rasterize, "cuda", [])
    assert select.choose_backend("cpu").rasterize is cpu.rasterize


def assert_falls_back(reason):
    backend = select.choose_backend("auto")
    assert (backend.name, backend.device, backend.rasterize) == ("cpu", CPU, cpu.rasterize)
    assert reason in backend.notes[0]
    with pytest.raises(InputError, match=reason):
        select.choose_backend("cuda")


def test_wrong_images_fall_back(gsplat_kernels, card):
    gsplat_kernels.normal_sign = -1
    assert_falls_back("disagree on the normal image")


@pytest.mark.parametrize("factor", [1.1, torch.nan])
def test_wrong_gradients_fall_back(gsplat_kernels, card, factor):
    def spoil(*arguments, backward=gsplat_kernels.projection_2dgs_fused_bwd):
        means, quats, *rest = backward(*arguments)
        return means, quats * factor, *rest

    gsplat_kernels.projection_2dgs_fused_bwd = spoil
    assert_falls_back("gradient of the quats")


def test_a_failing_kernel_falls_back(gsplat_kernels, card):
    def fail(*_):
        raise RuntimeError("no kernel image is available\nfor execution on the device")

    gsplat_kernels.rasterize_to_pixels_2dgs_fwd = fail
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
