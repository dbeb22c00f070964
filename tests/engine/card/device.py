"""A second torch device that keeps its values in the CPU's memory, refuses what CUDA refuses, and counts its work."""

import weakref
from collections import Counter
from contextlib import contextmanager
from functools import cache, partial

import torch

aten = torch.ops.aten

OPERATIONS, WAITS = Counter(), Counter()  # by name

_FACTORIES = [aten.empty.memory_format, aten.arange.start, aten.arange.start_step]
_FACTORIES += [x.default for x in (aten.empty_strided, aten.zeros, aten.ones, aten.full, aten.scalar_tensor)]
_FACTORIES += [x.default for x in (aten.arange, aten.eye, aten.linspace)]
_FREE = {aten.empty, aten.empty_like, aten.empty_strided, aten.new_empty, aten.new_empty_strided, aten._unsafe_view}
_FILL_AND_COPY = {aten.select_backward, aten.slice_backward, aten.constant_pad_nd}
_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
_NO_CPU_SCALARS = {aten.clamp, aten.clamp_, aten.lerp, aten.lerp_, aten.addcmul, aten.addcmul_}
_READS_BACK = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
_PINNED = weakref.WeakValueDictionary()


class MixedDevices(RuntimeError):
    pass


class CardTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host):
        layout = {"strides": host.stride(), "storage_offset": host.storage_offset(), "dtype": host.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, host.shape, device=register(), **layout)
        tensor.host = host
        return tensor

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        return _run(op, *args, **kwargs or {})

    @property
    def data(self):
        return self.detach()

    @data.setter
    def data(self, other):
        torch.Tensor.data.__set__(self, other)
        self.host = other.host

    def data_ptr(self):
        return self.host.data_ptr()

    def numpy(self, *, force=False):
        if not force:
            raise MixedDevices("A tensor on the card cannot become an array")
        return self.detach().cpu().numpy()

    def tolist(self):
        return self.detach().cpu().tolist()

    def __repr__(self):
        return f"card {self.host}"


@cache
def register():
    """The device. torch has one spare kind of device, and keeps it until the process ends."""
    torch.utils.backend_registration._setup_privateuseone_for_python_backend("card")
    register.library = library = torch.library.Library("aten", "IMPL")
    for op in _FACTORIES:
        library.impl(op, partial(_run, op), "PrivateUse1")
    library.impl("_copy_from", lambda source, to, *rest: _run(aten.copy_.default, to, source, *rest), "PrivateUse1")
    return torch.device("card", 0)


def pin_memory(tensor):
    pinned = tensor.clone()
    _PINNED[id(pinned)] = pinned
    return pinned


@contextmanager
def counting():
    """Yields the operations and the waits, which are filled in when the block ends."""
    OPERATIONS.clear(), WAITS.clear()
    operations, waits = Counter(), Counter()
    yield operations, waits
    operations.update(OPERATIONS), waits.update(WAITS)


def to_host(values):
    """For a stand-in that works on the card's memory. It neither counts nor waits."""

    def unwrap(tensor):
        if not isinstance(tensor, CardTensor):
            raise MixedDevices("A kernel on the card was given a tensor on the CPU")
        return tensor.host

    return _each_tensor(unwrap, values)


def to_card(values):
    return _each_tensor(lambda tensor: CardTensor(tensor.detach()), values)


def _each_tensor(change, value):
    """torch's own tree_map would double the time of a job."""
    if isinstance(value, list | tuple):
        return type(value)([_each_tensor(change, item) for item in value])
    return change(value) if isinstance(value, torch.Tensor) else value


def _run(op, *args, **kwargs):
    given = {}  # by the id of what holds their values

    def unwrap(tensor):
        host = tensor.host if isinstance(tensor, CardTensor) else tensor
        given[id(host)] = tensor
        return host

    def wrap(result):
        if not op._schema.is_mutable or id(result) not in given:
            return CardTensor(result)
        if given[id(result)].shape != result.shape:
            given[id(result)].data = CardTensor(result)
        return given[id(result)]

    host_args, options = _each_tensor(unwrap, args), {key: _each_tensor(unwrap, x) for key, x in kwargs.items()}
    leaves_card = False
    if options.get("device") is not None:
        leaves_card, options["device"] = options["device"].type == "cpu", torch.device("cpu")
    _refuse_mixing(op, args, [x for x in given.values() if not isinstance(x, CardTensor)])
    _count(op, args, leaves_card)
    results = op(*host_args, **options)
    return results if leaves_card else _each_tensor(wrap, results)


def _refuse_mixing(op, args, on_cpu):
    """CUDA takes from the CPU only copies, indices into its own tensors, and single numbers in arithmetic."""
    if not on_cpu:
        return
    packet = op.overloadpacket
    if packet in _INDEXING:
        on_cpu = [x for x in on_cpu if not any(x is index for index in args[1])]
    arithmetic = torch.Tag.pointwise in op.tags and packet not in _NO_CPU_SCALARS
    if arithmetic or packet in _INDEXING or packet in (aten.fill_, aten.masked_fill_):
        on_cpu = [x for x in on_cpu if x.ndim or (op._schema.is_mutable and x is args[0])]
    if on_cpu and packet is not aten.copy_:
        raise MixedDevices(f"{op} was given tensors on the card and on the CPU")


def _count(op, args, leaves_card):
    packet = op.overloadpacket
    if op.is_view or packet in _FREE:
        return
    OPERATIONS[packet.__name__] += 2 if packet in _FILL_AND_COPY else 1
    if packet is aten.copy_:
        queued = args[2:] == (True,) and id(args[1]) in _PINNED
        waits = not isinstance(args[0], CardTensor) or not (isinstance(args[1], CardTensor) or queued)
    elif packet in _INDEXING:
        waits = any(x is not None and (x.dtype == torch.bool or not isinstance(x, CardTensor)) for x in args[1])
    else:
        waits = leaves_card or packet is aten._linalg_check_errors or not _READS_BACK.isdisjoint(op.tags)
    if waits:
        WAITS[packet.__name__] += 1
