"""Where the pretrained segmenter's weights are, and the one place that fetches them."""

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from ..formats.errors import InputError

REPOSITORY, FILE = "facebook/sam2.1-hiera-tiny", "model.safetensors"
FOLDER_VARIABLE = "FLASHSCAN_SEGMENTER"  # a folder that holds the file; it is the only place then
HOW_TO_INSTALL = "Install the engine again, or run `flashscan install-segmenter`."
_OWN_FOLDER = Path(sys.prefix, "flashscan-segmenter")


def find_weights() -> Path | None:
    """Looks only on this computer."""
    if not find_spec("transformers"):  # an environment that was made for an earlier release
        return None
    if folder := os.environ.get(FOLDER_VARIABLE):
        return Path(folder, FILE) if Path(folder, FILE).is_file() else None
    if (_OWN_FOLDER / FILE).is_file():
        return _OWN_FOLDER / FILE
    from huggingface_hub import try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, FILE)
    return Path(cached) if isinstance(cached, str) else None


def install_weights(folder: Path | None) -> Path:
    """Copies them from `folder` into this Python's environment, or else downloads them, unless they are here."""
    from .pretrained import PretrainedSegmenter

    if not find_spec("transformers"):
        raise InputError(sys.executable, "lacks the package transformers", "Install the packages of pyproject.toml.")
    if folder is None and os.environ.get(FOLDER_VARIABLE):  # A download would never be looked at.
        folder = Path(os.environ[FOLDER_VARIABLE])
        if path := find_weights():
            return path
    if folder is None:
        path = find_weights() or _download()
        PretrainedSegmenter(path)
        return path
    if not (folder / FILE).is_file():
        raise InputError(folder, f"holds no {FILE}", f"Put that file of {REPOSITORY} there, or name no folder.")
    PretrainedSegmenter(folder / FILE)
    try:
        _OWN_FOLDER.mkdir(exist_ok=True)
        return Path(shutil.copyfile(folder / FILE, _OWN_FOLDER / f"{FILE}.part")).replace(_OWN_FOLDER / FILE)
    except OSError as error:
        cure = f"Set {FOLDER_VARIABLE} to {folder} instead."
        raise InputError(_OWN_FOLDER, f"cannot be written ({error.strerror})", cure) from error


def _download() -> Path:
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(REPOSITORY, FILE))
    except (OSError, ValueError) as error:
        cure = f"Check the connection and any proxy, or name a folder that holds its {FILE}."
        raise InputError(REPOSITORY, f"cannot be downloaded ({type(error).__name__})", cure) from error
