"""How much memory is free, and how large the photos may be in it."""

import hashlib
import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import cv2

from ..formats.errors import InputError, LimitError, Limits
from ..formats.files import json_bytes, read_json, replace_files
from ..jit.threads import affordable_threads
from .cache import RESOLUTION_FILE

Size = tuple[int, int]

# A job's peak in bytes, from what it holds, rounded up to cover the peaks that were measured.
_FIXED = 0.9e9  # torch, the compiler and the other libraries
_PER_FRAME_PIXEL = 9  # of each `View`
_PER_UNMASKED_PIXEL = 16  # while the subject is found, each view exists with and without its mask
_PER_SUBJECT_PIXEL = 45  # of each photo, cropped: the fit's targets and the mesher's calibrated views
_PER_FINE_PIXEL, _MOST_FINE = 64, 1e9  # of each such crop, and in all: the finer photos that the mesh is refined on
_PER_DRAWN_PIXEL = 2500  # of one such crop: the surfels, and a step's buffers
_PER_DECODED_PIXEL = 24  # of a photo while it is read: its samples, their linear colour and the mask
_PER_RENDERED_PIXEL = 300  # of one picture of `flashscan render`

_SHARES = [step / 20 for step in range(20, 4, -1)]  # below a quarter, too little would be left of the subject
_SMALL = 200e6  # bytes that are taken without asking
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def job_bytes(sizes: Sequence[Size], resolution: int, share: float = 1.0) -> float:
    """For frames of these sizes whose subject spans `resolution` pixels, both reduced to `share`."""
    frames = [math.prod(size) for size in sizes]
    crops = [min(width, resolution) * min(height, resolution) for width, height in sizes]
    fitting = _PER_FRAME_PIXEL * sum(frames) + _PER_SUBJECT_PIXEL * sum(crops) + _PER_DRAWN_PIXEL * max(crops)
    fine = min(share**2 * _PER_FINE_PIXEL * sum(crops), _MOST_FINE)
    return _FIXED + max(share**2 * fitting + fine, share**2 * _PER_UNMASKED_PIXEL * sum(frames))


def affordable_share(sizes: Sequence[Size], resolution: int, cache_folder: Path) -> float:
    """The factor, at most 1, by which these frames must shrink. Kept, so that a resumed job gets the same pixels."""
    frames = hashlib.sha256(ascii((list(sizes), resolution)).encode()).hexdigest()[:16]
    with suppress(InputError):
        kept = read_json(cache_folder / RESOLUTION_FILE, "")
        if kept.get("frames") == frames and kept.get("share") in _SHARES:
            return kept["share"]
    room = free_bytes() + min(_held_bytes(), _FIXED)  # what is loaded already is part of the estimate
    share = next((share for share in _SHARES if job_bytes(sizes, resolution, share) <= room), _SHARES[-1])
    replace_files(cache_folder, {RESOLUTION_FILE: json_bytes({"frames": frames, "share": share})})
    return share


def decoding_threads(sizes: Sequence[Size]) -> int:
    """Each holds one decoded photo."""
    needed = _PER_DECODED_PIXEL * max(map(math.prod, sizes), default=0)
    count = affordable_threads(needed)
    return count if count * needed <= 2 * _SMALL else max(1, min(count, int(free_bytes() / needed) - 1))


def require_room(photo: Path, size: Size) -> None:
    """Before decoding: most systems grant any amount of memory, and kill the process that then uses it."""
    needed = _PER_DECODED_PIXEL * math.prod(size)
    if needed > _SMALL and needed > free_bytes():
        raise too_large(photo)


def require_room_to_render(cameras: Path, size: Size) -> None:
    needed = _PER_RENDERED_PIXEL * math.prod(size)
    if needed > _SMALL and needed > free_bytes():
        cause = f"a picture of {size[0]}×{size[1]} needs about {needed / 1e9:.1f} GB, and less memory is free"
        raise LimitError(cameras, cause, Limits.RENDER_MEGAPIXELS.cure)


def too_large(photo: Path) -> LimitError:
    return LimitError(photo, "is too large for the memory that is free", "Close other programs, or export it smaller.")


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or (isinstance(error, cv2.error) and "Insufficient memory" in str(error))


def free_bytes() -> float:
    """What this process may still take: the least that the machine, its container and its own limits allow."""
    if sys.platform != "linux":
        import psutil

        memory = psutil.virtual_memory()
        # macOS counts little as available, because it compresses and swaps other programs when asked.
        return max(memory.available, memory.total / 2) if sys.platform == "darwin" else memory.available
    import resource

    rooms = [_amount(_PROC / "meminfo", "MemAvailable") or math.inf, *_cgroup_rooms()]
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            rooms.append(limit - _amount(_PROC / "self/status", used))
    return min(rooms)


def _held_bytes() -> float:
    if sys.platform == "linux":
        return _amount(_PROC / "self/status", "VmRSS")
    import psutil

    return psutil.Process().memory_info().rss


def _cgroup_rooms() -> Iterator[float]:
    """Of our control group and those above it. In a container, the group's folder is the top one."""
    for controllers, group in re.findall(r"^\d+:(.*?):/(.*)$", _text(_PROC / "self/cgroup"), re.MULTILINE):
        if controllers == "":
            top, limit, used, prefix = _CGROUPS, "memory.max", "memory.current", ""
        elif "memory" in controllers.split(","):
            top, limit, used, prefix = _CGROUPS / "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
        else:
            continue
        for folder in (top / part for part in (Path(group), *Path(group).parents)):
            # Cached files count as used, but make way.
            cached = sum(_amount(folder / "memory.stat", prefix + kind) for kind in ("active_file", "inactive_file"))
            if most := _amount(folder / limit):
                yield most - _amount(folder / used) + cached


def _amount(path: Path, name: str = "") -> int:
    """Bytes, from the line of this name in one of the kernel's files; 0 if there is none."""
    found = re.search(rf"^{name}:?\s*(\d+)( kB)?$", _text(path), re.MULTILINE)
    return int(found[1]) * (1024 if found[2] else 1) if found else 0


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""
