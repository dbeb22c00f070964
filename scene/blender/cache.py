"""What is worked out from an object's geometry, kept until that changes, so that drawing stays cheap."""

from collections.abc import Callable
from typing import Any, TypeVar

from bpy.types import Object

Value = TypeVar("Value")

_known: dict[int, dict[str, tuple[object, Any]]] = {}


def remembered(obj: Object, topic: str, work_out: Callable[[], Value], depends_on: object = None) -> Value:
    topics = _known.setdefault(obj.session_uid, {})
    if topic not in topics or topics[topic][0] != depends_on:
        topics[topic] = (depends_on, work_out())
    return topics[topic][1]


def forget(obj: Object) -> None:
    _known.pop(obj.session_uid, None)


def forget_all() -> None:
    _known.clear()
