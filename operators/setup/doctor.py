from bpy.types import Context

from ...backend.inspection import EngineTest
from .. import watch
from ..base import Verb, engine_obstacle, engine_python


class Doctor(Verb):
    bl_idname = "flashscan.doctor"
    bl_label = "Test Engine"
    bl_description = "Say which device the engine will use, and why not the others"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return engine_obstacle()

    def run(self, context: Context) -> None:
        watch.start(EngineTest(engine_python()))
