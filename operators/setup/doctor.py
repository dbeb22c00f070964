from bpy.types import Context

from ...backend.inspection import EngineTest
from .. import watch
from ..base import Verb, engine_python
from ..requirements import engine, no_job


class Doctor(Verb):
    bl_idname = "flashscan.doctor"
    bl_label = "Test Engine"
    bl_description = "Say which device the engine will use, and why not the others"
    requires = (no_job, engine)

    def run(self, context: Context) -> None:
        watch.start(EngineTest(engine_python()))
