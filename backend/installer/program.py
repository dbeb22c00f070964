"""Installing and removing the engine. A new environment is built beside the old one, which works until it is done."""

import contextlib
import json
import re
import shutil
import signal
import sys
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import zip_longest
from pathlib import Path

from ...engine.formats.cpp_runtime import MISSING_RUNTIME
from ..environment import Environment, Order, Receipt, Site
from .machine import Machine, this_machine
from .meter import Meter
from .recipe import Recipe
from .routes import Plan, choose, format_size
from .running import Failure, run
from .startup import write_startup

# From an environment's parent to the deepest file in it, a licence in torch's wheel.
_DEEPEST_PATH = len("\\e1\\Lib\\site-packages\\") + 171


def main(verb: str, order_file: str = "") -> int:
    if verb == "describe":
        print(json.dumps(asdict(this_machine())))
        return 0
    order = Order(**json.loads(Path(order_file).read_bytes()))
    environment, meter = Environment(Path(order.home)), Meter(Path(order.progress_file))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that Cancel leaves nothing half-built
    try:
        with _alone_in(environment.home):
            if verb == "install":
                install(order, this_machine(), meter)
            else:
                meter.show("Removing the engine")
                remove(environment)
    except (Failure, OSError) as error:
        print(error)
        meter.fail(str(error))
        return 1
    return 0


def install(order: Order, machine: Machine, meter: Meter) -> None:
    environment, plan = Environment(Path(order.home)), choose(machine, order.use_card)
    print(machine)
    if not plan.routes:
        raise Failure(plan.reason)
    if not machine.cpp_runtime:
        raise Failure(str(MISSING_RUNTIME))
    site = choose_site(environment, machine)
    recipe = _first_that_works(plan, order, machine, site, meter)
    shutil.rmtree(site.downloads, ignore_errors=True)
    _compile_kernels(recipe, meter)


def _first_that_works(plan: Plan, order: Order, machine: Machine, site: Site, meter: Meter) -> Recipe:
    environment, reason, troubles = Environment(Path(order.home)), plan.reason, ""
    for route, following in zip_longest(plan.routes, plan.routes[1:]):
        _tidy(environment)
        receipt = environment.receipt()
        folder = next(slot for slot in site.slots if receipt is None or slot != Path(receipt.folder))
        try:
            recipe = Recipe(route, machine, order, site, folder)
            findings = _build(recipe, meter)
            verdict = read_verdict(findings)
            if verdict and following and following.kind != "cpu":  # Otherwise this one is as good, on the CPU.
                raise Failure(verdict, findings)
            lack = _get_segmenter(recipe, meter)
            environment.keep(replace(_receipt(order, machine, folder, verdict and (reason or verdict)), lack=lack))
            _keep_card_log(environment, troubles)
            break
        except Failure as failure:
            if following is None:
                raise
            print(failure)
            troubles += f"{failure.output}\n{failure}\n\n"
            reason = reason or f"The {machine.card} could not be set up. {failure}"
        finally:
            _tidy(environment)
    return recipe


def remove(environment: Environment) -> None:
    environment.forget()
    _keep_card_log(environment, "")
    _tidy(environment)
    for site in environment.sites:
        shutil.rmtree(site.downloads, ignore_errors=True)
    if left := [slot for site in environment.sites for slot in site.slots if slot.exists()]:
        raise Failure(f"{left[0]}: is in use. Close other Blenders, then remove the engine again.")


def choose_site(environment: Environment, machine: Machine) -> Site:
    """The extension's user folder, unless Windows' limit on paths forbids it."""
    room = (machine.path_limit or sys.maxsize) - _DEEPEST_PATH
    return next((site for site in environment.sites if len(str(site.root)) <= room), environment.sites[-1])


def read_verdict(doctors_output: str) -> str:
    """Why the engine will run on the CPU, or nothing if it will use the card."""
    if re.search(r"^Device: cuda", doctors_output, re.MULTILINE):
        return ""
    note = re.search(r"^CUDA is not used: (.*\S)", doctors_output, re.MULTILINE)
    return f"When the engine was installed, the card failed its test: {note[1] if note else 'see Test Engine.'}"


def _build(recipe: Recipe, meter: Meter) -> str:
    """Returns what the engine's test printed."""
    route, site = recipe.route, recipe.site
    site.temporary.mkdir(parents=True, exist_ok=True)
    # Each wheel lies in the cache and in the temporary folder until all are unpacked.
    needed, free = 2 * route.download + route.disk, shutil.disk_usage(site.root).free / 1e6
    if free < needed:
        room = f"{format_size(needed)} of free space, and {site.root} has {format_size(free)}"
        raise Failure(f"Installing takes {room}. Free some space, then install again.")
    site.downloads.mkdir(exist_ok=True)
    meter.begin(route, recipe.folder, site.temporary)
    for command in recipe.downloading():
        run(command, site, meter)
    write_startup(recipe.folder, None if route.python else Path(sys.base_prefix))
    if route.kind == "source":
        run(recipe.compiling(), site, meter)
    return run(recipe.testing(), site, meter)


def _get_segmenter(recipe: Recipe, meter: Meter) -> str:
    """What went wrong, if anything. The engine works without it, so that is no reason to give up."""
    try:
        if recipe.order.segmenter_arguments:
            run(recipe.getting_segmenter(), recipe.site, meter)
    except Failure as failure:
        print(failure)
        return f"{failure} Without it, turntables and flipped subjects get rougher masks.".replace("flashscan: ", "")
    return ""


def _compile_kernels(recipe: Recipe, meter: Meter) -> None:
    """What is left undone here, the first reconstruction does."""
    temporary = recipe.site.temporary
    try:
        if recipe.order.compile_arguments:
            temporary.mkdir(exist_ok=True)
            meter.follow(temporary / "compiling.json")
            run(recipe.compiling_kernels(temporary / "compiling.json"), recipe.site, meter)
        meter.finish()
    except (Failure, OSError) as failure:
        print(failure)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _receipt(order: Order, machine: Machine, folder: Path, reason: str) -> Receipt:
    settings = dict(re.findall(r"^(\w+) = (.*)$", (folder / "pyvenv.cfg").read_text(encoding="utf-8"), re.MULTILINE))
    base = Path(settings["home"], "python.exe") if sys.platform == "win32" else folder / "bin" / "python"
    return Receipt(str(folder), str(base.resolve()), [*order.requirements, order.gsplat], machine.card, reason)


def _keep_card_log(environment: Environment, text: str) -> None:
    if text:
        environment.card_log.write_text(text, encoding="utf-8")
    else:
        environment.card_log.unlink(missing_ok=True)


def _tidy(environment: Environment) -> None:
    """Delete every environment but the receipt's. Downloads stay, so that the next attempt need not repeat them."""
    receipt = environment.receipt()
    kept = [Path(receipt.folder).resolve(), Path(receipt.base_python)] if receipt else []
    for site in environment.sites:
        for folder in (*site.slots, site.pythons, site.temporary):
            if not any(path.is_relative_to(folder.resolve()) for path in kept):
                shutil.rmtree(folder, ignore_errors=True)  # What Windows holds open goes the next time.


@contextlib.contextmanager
def _alone_in(home: Path) -> Iterator[None]:
    """The system releases this lock however the process ends."""
    with (home / "install.lock").open("a") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise Failure("Another Blender is installing the engine. Wait until it is done.") from None
        yield
