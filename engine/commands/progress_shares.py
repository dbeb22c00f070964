"""Following a reconstruction's stages: how much of the progress bar each takes."""

from collections.abc import Callable

from ..fit.loop import Recipe
from ..fit.options import FIT
from ..fit.run import FitHooks
from ..formats.progress import read_request
from .job import Job
from .previews import Previewer
from .tracker import Tracker

LOADING_SHARES = {"Solving poses": 0.25, "Finding the subject": 0.08}  # of the work that is left; others are brief
STEREO_SHARE = 0.2  # likewise
MESHING_IN_STEPS = 1800  # meshes and textures take about as long as this many late steps of the fit
EARLY_COST = 1 / 3  # of a step on reduced photos, against a late one


def stereo_progress(tracker: Tracker) -> Callable[[float], None]:
    return tracker.stage("Measuring depth", STEREO_SHARE, estimate=False)


def fit_hooks(job: Job, tracker: Tracker) -> FitHooks:
    """Until the first step is done, the engine may be compiling itself."""
    settings, preview = job.settings, Previewer(job.folder)
    early_cost = 1.0 if settings.preset == "paper" else EARLY_COST
    tracker.stage("Preparing the fit", 0.0, estimate=False)
    fitting: Callable[[float], None] | None = None

    def work(done: float) -> float:
        return settings.quality.steps * (early_cost * min(done, FIT.full_size_from) + max(done - FIT.full_size_from, 0))

    def after_step(done: float, recipe: Recipe) -> None:
        nonlocal fitting
        fitting = fitting or tracker.stage("Fitting", work(1) / (work(1) + MESHING_IN_STEPS))
        fitting(work(done) / work(1))
        if job.preview:
            preview(recipe)

    return FitHooks(job.checkpoint, job.resuming, after_step, lambda: read_request(job.folder) == "finish")


def meshing_progress(tracker: Tracker) -> tuple[Callable[[float], None], ...]:
    """For the views, the mesh and the textures, which the user sees as one stage."""
    advance = tracker.stage("Making meshes", 0.95)
    return lambda x: advance(0.05 * x), lambda x: advance(0.05 + 0.35 * x), lambda x: advance(0.4 + 0.6 * x)
