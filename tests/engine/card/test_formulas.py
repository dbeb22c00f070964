"""The CUDA back end of the formulas: its source, NVRTC, the launch and the check at start-up."""

import gc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import metadata

import numpy as np
import pytest
import torch
from flashscan.engine.fit.loop import train
from flashscan.engine.fit.paper.recipe import PaperRecipe
from flashscan.engine.fit.recipe import StagedRecipe
from flashscan.engine.formats.settings import PRESETS
from flashscan.engine.jit import cuda_check, cuda_code, cuda_driver, cuda_launch
from flashscan.engine.jit.formula import BACK_ENDS, Formula
from flashscan.engine.jit.nvrtc import Nvrtc
from flashscan.engine.raster import select
from flashscan.tests.engine.card import device
from flashscan.tests.engine.card.scenes import measured_balls

ELF = b"\x7fELF"


@pytest.fixture(scope="module")
def nvrtc():
    try:
        return Nvrtc(int(metadata.version("nvidia-cuda-nvrtc").partition(".")[0]))
    except metadata.PackageNotFoundError:
        pytest.skip("NVIDIA has no NVRTC for this system")


@pytest.fixture
def sources(stand_ins, monkeypatch):
    """All that is compiled during the test."""
    sources, build = {}, stand_ins.compile
    monkeypatch.setattr(stand_ins, "compile", lambda source, number: sources.setdefault(source, build(source, number)))
    return sources


def definition(formula):
    return getattr(formula.function, "__wrapped__", formula.function)


def calls_in_both_recipes(monkeypatch):
    """The last call of each formula with each kind of arguments, with the real numbers of fits on the CPU."""
    calls, run = {}, Formula.__call__

    def record(formula, *arguments):
        wanted = tuple(torch.is_grad_enabled() and getattr(x, "requires_grad", False) for x in arguments)
        copies = [x if isinstance(x, tuple) else x.detach().clone() for x in arguments]
        calls[definition(formula), wanted, tuple(map(type, copies))] = formula, copies, wanted
        return run(formula, *arguments)

    scene = measured_balls(select.choose_backend("cpu"))
    quality = replace(PRESETS["standard"], steps=100, surfels=1200)
    with monkeypatch.context() as patch:
        patch.setattr(Formula, "__call__", record)
        for recipe, steps in ((StagedRecipe(scene, quality, 0), (32, 33)), (PaperRecipe(scene, quality, 0), (90,))):
            for step in steps:
                next(train(recipe, 0, step))
    return list(calls.values())


def results_and_gradients(run, arguments, wanted, where):
    arguments = [x if isinstance(x, tuple) else x.detach().to(where) for x in arguments]
    leaves = [x.requires_grad_() for x, want in zip(arguments, wanted, strict=True) if want]
    results, random = run(*arguments), torch.Generator().manual_seed(0)
    loss = sum((x * torch.rand(x.shape, generator=random).to(where)).sum() for x in results)
    gradients = torch.autograd.grad(loss, leaves, materialize_grads=True) if leaves else ()
    return [x.detach().cpu() for x in (*results, *gradients)]


def test_every_formula_equals_its_torch_form_and_compiles(card, monkeypatch, stand_ins, sources, nvrtc):
    calls = calls_in_both_recipes(monkeypatch)
    defined = {definition(x) for x in gc.get_objects() if type(x) is Formula}
    of_the_fit = {x for x in defined if x.__module__.startswith(("flashscan.engine.fit", "flashscan.engine.materials"))}
    assert of_the_fit <= {definition(formula) for formula, *_ in calls}
    assert select.choose_backend("cuda").notes == []  # which compiles the probe and the rasterizer's formula

    for formula, arguments, wanted in calls:
        before = stand_ins.launches.value
        fused = results_and_gradients(formula, arguments, wanted, card)
        assert stand_ins.launches.value - before == 1 + any(wanted)
        plain = results_and_gradients(formula.plain, arguments, wanted, "cpu")
        assert any(x.any() for x in plain), definition(formula)
        for ours, expected in zip(fused, plain, strict=True):
            assert (ours - expected).norm() <= 1e-3 * expected.norm() + 1e-6, definition(formula)
    assert len(sources) > len(calls)
    for source, architecture in zip(sources, [75, 86, 89, 120] * len(sources), strict=False):
        assert nvrtc.compile(source, architecture).startswith(ELF)


def test_every_operation_compiles_for_every_generation_of_cards(card, sources, nvrtc):
    assert cuda_check.fuse_formulas(card) is None
    forward, backward = sources
    for operation in ("sqrtf(", "expf(", "logf(", "1.0f / ", "= widen(", " - ", " ? ", "continue;", "a.shares["):
        assert operation in forward and operation in backward
    for architecture in (75, 80, 86, 89, 90, 100, 120):
        assert nvrtc.compile(backward, architecture).startswith(ELF)
    unknown_card = nvrtc.compile(forward, 990)
    assert f".target sm_{max(nvrtc.architectures)}".encode() in unknown_card and unknown_card.endswith(b"\0")
    assert f".entry {cuda_code.NAME}(".encode() in unknown_card
    with pytest.raises(RuntimeError, match="capability 3.0"):
        nvrtc.compile(forward, 30)
    with pytest.raises(RuntimeError, match='"nonsense" is undefined'):
        nvrtc.compile(forward.replace("sqrtf", "nonsense"), 86)


def test_every_finite_float16_is_read_exactly(card):
    assert cuda_check.fuse_formulas(card) is None
    halves = torch.from_numpy(np.arange(2**16, dtype=np.uint16).view(np.float16))
    halves = halves[halves.isfinite()][None]
    (copy,) = Formula(lambda x: ((x[0].clamp(max=torch.inf),),))(halves.to(card))
    assert torch.equal(copy.cpu(), halves.float())


def test_a_launch_waits_for_nothing_and_works_from_any_thread(card):
    assert cuda_check.fuse_formulas(card) is None
    formula, planes = Formula(lambda x, factor: ((x[0] * factor[0],),), summed=True), torch.ones(1, 5, device=card)
    formula(planes, (1.0,))
    with ThreadPoolExecutor(1) as pool, device.counting() as (_, waits):
        (total,) = pool.submit(formula, planes, (3.0,)).result()
    assert total.tolist() == [15] and not waits


def test_a_kernel_never_gets_the_memory_of_another_device(card):
    assert cuda_check.fuse_formulas(card) is None
    formula, planes = Formula(lambda x, y: ((x[0] * y[0],),)), torch.ones(1, 20)
    for pair in ((planes, planes.to(card)), (planes.to(card), planes)):
        with pytest.raises(ValueError, match="does not go with one on"):
            formula(*pair)


def test_a_full_card_is_reported_as_torch_does(card, stand_ins):
    assert cuda_check.fuse_formulas(card) is None
    stand_ins.failure.value = 2
    with pytest.raises(torch.cuda.OutOfMemoryError, match="CUDA_ERROR_OUT_OF_MEMORY"):
        Formula(lambda x: (x,))(torch.ones(1, 5, device=card))


@pytest.mark.parametrize("fault", ["libnvrtc.so.99", "no-driver", "failed with 209", "other numbers", "NVIDIA's cards"])
def test_a_card_that_cannot_fuse_goes_on_in_plain_torch_and_says_so(card, stand_ins, monkeypatch, fault):
    match fault:
        case "libnvrtc.so.99":
            monkeypatch.setattr(cuda_launch, "Nvrtc", lambda major: Nvrtc(99))
        case "no-driver":
            monkeypatch.setattr(cuda_driver, "LIBRARY", str(stand_ins.folder / fault))
        case "failed with 209":
            stand_ins.failure.value = 209
        case "other numbers":
            monkeypatch.setitem(cuda_code._EXPRESSIONS, "log", "1.02f * logf({})")
        case "NVIDIA's cards":
            monkeypatch.setattr(torch.version, "cuda", None)
    backend = select.choose_backend("cuda")
    assert backend.name == "cuda" and card not in BACK_ENDS
    assert "plain torch" in backend.notes[0] and fault in backend.notes[0]
