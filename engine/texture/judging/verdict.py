"""Good, usable or failed: how well an asset explains its photos, why not better, and what to do about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ...capture.views import Capture
from .comparison import Comparison
from .options import JUDGING


@dataclass(frozen=True)
class Verdict:
    grade: Literal["good", "usable", "failed"]
    text: str  # with the cause and the cure
    shares: dict[str, float] = field(default_factory=dict)  # that it rests on


class _Fault(NamedTuple):
    fatal: bool
    text: str


NO_ASSET = Verdict("failed", "Failed: no asset could be made. The warnings and log.txt say why.")


def judge(comparisons: Sequence[Comparison], shape: dict[str, float], capture: Capture) -> Verdict:
    """`shape` has the shares of the surface that are confirmed and unexplained."""
    names = "wrong_outline", "wrong_look", "soft_pattern"
    shares = {name: float(np.mean([getattr(x, name) for x in comparisons])) for name in names}
    shares["wrong_shape"] = shape["unexplained"] / max(shape["unexplained"] + shape["confirmed"], 1e-9)
    shares["unplaced"] = capture.left_out / (capture.left_out + len(capture.views))
    faults = sorted(_faults(shares, comparisons, capture), key=lambda fault: not fault.fatal)
    if not faults:
        return Verdict("good", "Good: it looks like the photos.", shares)
    if faults[0].fatal:
        return Verdict("failed", f"Failed: it does not look like the photos. {faults[0].text}", shares)
    return Verdict("usable", f"Usable, with faults. {faults[0].text}", shares)


def _faults(shares: dict[str, float], comparisons: Sequence[Comparison], capture: Capture) -> Iterator[_Fault]:
    """The likeliest cause comes first."""

    def share(name: str) -> str:
        return f"{shares[name]:.0%}"

    def worst(name: str) -> str:
        return max(comparisons, key=lambda comparison: getattr(comparison, name)).name

    yield from (_Fault(False, doubt) for doubt in capture.doubts)
    if shares["wrong_outline"] > JUDGING.wrong_outline[0]:
        yield _Fault(
            shares["wrong_outline"] > JUDGING.wrong_outline[1],
            f"Its outline is off by {share('wrong_outline')} of the subject, most in {worst('wrong_outline')}, so "
            "masks or poses are wrong. Correct the masks, remove a pose file, or shoot again in smaller steps.",
        )
    if shares["wrong_look"] > JUDGING.wrong_look[0]:
        yield _Fault(
            shares["wrong_look"] > JUDGING.wrong_look[1],
            f"It differs from {share('wrong_look')} of what the photos show, most in {worst('wrong_look')}. The poses "
            "may be wrong, or a part may be clear or shiny. Shoot again in smaller steps, by flash in a dark room.",
        )
    if shares["wrong_shape"] > JUDGING.wrong_shape[0]:
        yield _Fault(
            shares["wrong_shape"] > JUDGING.wrong_shape[1],
            f"The photos do not confirm {share('wrong_shape')} of its shape, which the report shows in orange. Take "
            "more photos that face those parts.",
        )
    if shares["unplaced"] > JUDGING.unplaced:
        yield _Fault(False, f"Of the photos, {share('unplaced')} were left out. Take more between them and the rest.")
    if shares["soft_pattern"] > JUDGING.soft_pattern:
        yield _Fault(
            False,
            f"It is softer than {share('soft_pattern')} of what the photos show. Choose a higher quality, or shoot "
            "again in smaller steps, holding still.",
        )
