"""The masks after each correction, kept so that undoing is free and the fit gets the very masks that were reviewed."""

import hashlib
import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...formats.arrays import reading_arrays
from ...formats.errors import InputError
from ...formats.files import replace_files
from .masking import Masking

_VERSION = 1  # of the file and of the method


def first_key(masking: Masking) -> str:
    digest = hashlib.sha256(str(_VERSION).encode())
    for view, mask, hidden in zip(masking.photos.views, masking.masks, masking.hidden, strict=True):
        digest.update(ascii((view.name, mask.shape)).encode() + mask.tobytes() + hidden.tobytes())
        digest.update((view.camera.world_to_camera.round(5) + 0.0).tobytes())
    return digest.hexdigest()[:16]


def next_key(key: str, correction: object) -> str:
    return hashlib.sha256(ascii((key, correction)).encode()).hexdigest()[:16]


def read_step(folder: Path, key: str, before: Masking) -> tuple[Masking, str] | None:
    """With the reason why it changed nothing, if so. None if it is missing or damaged."""
    with suppress(InputError), reading_arrays(folder / f"step-{key}.npz", _VERSION, "") as arrays:
        masks, hidden = (
            [arrays[f"{name}{index}"].astype(kind).reshape(old.shape) for index, old in enumerate(before.masks)]
            for name, kind in (("mask", np.uint8), ("hidden", bool))
        )
        return Masking(before.photos, masks, hidden), str(arrays["problem"])
    return None


def write_step(folder: Path, key: str, masking: Masking, problem: str) -> None:
    arrays = {f"mask{index}": mask for index, mask in enumerate(masking.masks)}
    arrays |= {f"hidden{index}": hidden for index, hidden in enumerate(masking.hidden)}
    np.savez_compressed(file := io.BytesIO(), version=_VERSION, problem=problem, **arrays)  # type: ignore[arg-type]
    folder.mkdir(exist_ok=True)
    replace_files(folder, {f"step-{key}.npz": file.getvalue()})


def forget_other_steps(folder: Path, keys: list[str]) -> None:
    for path in folder.glob("step-*.npz"):
        if (found := re.fullmatch(r"step-([0-9a-f]{16})", path.stem)) and found[1] not in keys:
            path.unlink()
