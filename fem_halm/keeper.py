"""Rank 0 alone keeps a whole mesh and its cell values. The other ranks hold hollow copies, and ask it."""

import copyreg
import dataclasses
import io
import pickle
from collections.abc import Callable
from contextvars import ContextVar
from functools import cached_property
from types import MethodType
from typing import Any, NoReturn, TypeVar, cast

import numpy as np

from fem_halm.parallel import Communicator, Serial, collectively

T = TypeVar("T")

ON_EVERY_RANK = {"on_every_rank": True}  # the metadata of a dataclass's field that a hollow copy has in full

_is_answering = ContextVar("is_answering", default=False)


class Absent:
    """Stands for an array in a hollow copy. It has that array's shape, and any other use of it raises."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def __len__(self) -> int:
        return self.shape[0]

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise RuntimeError(f"only rank 0 holds this array of shape {self.shape}; ask a Keeper")

    __array__ = __getitem__ = __iter__ = __bool__ = __call__ = __eq__ = _refuse
    __hash__ = object.__hash__


class Keeper:
    """Runs functions on rank 0, for all ranks. Every method is collective, and an error is raised on all.

    Such a function must make no collective call, but it may ask a keeper, which then answers on the spot. So does
    the keeper of `Serial()`, which serves for what every rank has in full.
    """

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm

    def tell(self, compute: Callable[[], T]) -> T:
        """One answer, for all ranks."""
        comm = self._askers()
        return comm.bcast(_on_first(comm, compute))

    def keep(self, compute: Callable[[], T]) -> T:
        """The same, but the other ranks get a hollow copy: one in which every array is `Absent`."""
        comm = self._askers()
        whole = _on_first(comm, compute)
        if comm.size == 1:
            return whole
        packed = self.tell(lambda: _hollowed(whole))
        return whole if comm.rank == 0 else pickle.loads(packed)

    def give(self, compute: Callable[..., T], *arguments: object) -> T:
        """To each rank, the answer for its own arguments."""
        return self.deal(lambda every: [compute(*each) for each in every], arguments)

    def rows(self, array: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """To each rank, those that it names."""
        return self.give(lambda own: array[own], numbers)

    def deal(self, compute: Callable[[list[Any]], list[T]], own: object) -> T:
        """From a list of what each rank brings, `compute` makes a list of what each gets."""
        comm = self._askers()
        every = comm.gather(own)
        return comm.scatter(_on_first(comm, lambda: compute(every)))

    def _askers(self) -> Any:
        if self._comm.size == 1 or _is_answering.get():
            return Serial()
        from mpi4py.util import pkl5  # whose messages may exceed 2 GB

        return pkl5.Intracomm(cast(Any, self._comm))


def _on_first(comm: Communicator, compute: Callable[[], Any]) -> Any:
    """None on the other ranks."""
    token = _is_answering.set(_is_answering.get() or comm.size > 1)
    try:
        with collectively(comm):
            return compute() if comm.rank == 0 else None
    finally:
        _is_answering.reset(token)


def _hollowed(whole: object) -> bytes:
    stream = io.BytesIO()
    _Hollower(stream).dump(whole)
    return stream.getvalue()


class _Hollower(pickle.Pickler):
    """Leaves out arrays; methods, which would bring their objects along; and what dataclasses have cached."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, np.ndarray | MethodType):
            return Absent, (getattr(obj, "shape", ()),)
        if isinstance(obj, _InFull):
            return pickle.loads, (pickle.dumps(obj.value),)
        if dataclasses.is_dataclass(obj) and not isinstance(obj, type):
            return copyreg.__newobj__, (type(obj),), _state(obj)  # type: ignore[attr-defined]
        return NotImplemented


@dataclasses.dataclass(frozen=True)
class _InFull:
    value: object


def _state(instance: Any) -> dict[str, object]:
    in_full = {each.name for each in dataclasses.fields(instance) if each.metadata == ON_EVERY_RANK}
    return {
        name: _InFull(value) if name in in_full else value
        for name, value in vars(instance).items()
        if not isinstance(getattr(type(instance), name, None), cached_property)
    }
