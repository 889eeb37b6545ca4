"""A NamedTuple of arrays that kernels take by its address.

Numba passes a tuple member by member, at about eight words for an array. For a search whose every step needs dozens of
arrays, that takes most of the time to compile it, and much of the time to call it.
"""

from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from solvers import kernel

Members = TypeVar("Members", bound=tuple[Any, ...])


class PinnedType(types.Type):  # type: ignore[misc]
    def __init__(self, members: Any) -> None:
        self.members = members
        super().__init__(name=f"pinned {members}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.members.instance_class.__name__, ()


class _Pinned:
    """It reads like its tuple, and holds the words that Numba would pass for each member."""

    def __init__(self, members: Any) -> None:
        words = []
        for member in members:
            if isinstance(member, np.ndarray):
                words += [0, 0, member.size, member.itemsize, member.ctypes.data, *member.shape, *member.strides]
            else:
                words.append(int(np.float64(member).view(np.int64)) if isinstance(member, float) else member)
        if type(members) not in _TYPES:
            _TYPES[type(members)] = PinnedType(numba.typeof(members))
        self.__dict__ = members._asdict()
        self._members = members
        self._words = np.array(words, np.int64)
        self._address = self._words.ctypes.data
        self._numba_type_ = _TYPES[type(members)]

    def _replace(self, **members: Any) -> "_Pinned":
        return _Pinned(self._members._replace(**members))


_TYPES: dict[type, PinnedType] = {}


def pinned(members: Members) -> Members:
    """Return the tuple in a form for kernels. Its members are arrays, ints and floats, of the same types each time."""
    return cast(Members, _Pinned(members))


register_model(PinnedType)(models.OpaqueModel)


@unbox(PinnedType)  # type: ignore[untyped-decorator]
def _address_of(kind: PinnedType, value: Any, unboxer: Any) -> Any:
    number = unboxer.pyapi.object_getattr_string(value, "_address")
    address = unboxer.pyapi.long_as_voidptr(number)
    unboxer.pyapi.decref(number)
    return NativeValue(address)


@infer_getattr
class _MemberTypes(AttributeTemplate):  # type: ignore[misc]
    key = PinnedType

    def generic_resolve(self, kind: PinnedType, name: str) -> Any:
        return kind.members[kind.members.fields.index(name)] if name in kind.members.fields else None


@lower_getattr_generic(PinnedType)  # type: ignore[untyped-decorator]
def _member(context: Any, builder: Any, kind: PinnedType, address: Any, name: str) -> Any:
    place = kind.members.fields.index(name)
    whole = ir.LiteralStructType([context.get_value_type(member) for member in kind.members])
    value = builder.load(
        builder.gep(builder.bitcast(address, whole.as_pointer()), [ir.IntType(32)(0), ir.IntType(32)(place)])
    )
    # The words never change, so the optimiser may keep them in registers across any store.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind.members[place], value)


def _once(dispatcher: Any) -> Any:
    """Numba would compile a function anew for each constant that is passed to it."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(types.unliteral, arguments)), keywords
    )
    return dispatcher


def leaf(function: kernel.Function) -> kernel.Function:
    return cast(kernel.Function, _once(kernel.leaf(function)))


def inlined(function: kernel.Function) -> kernel.Function:
    return cast(kernel.Function, _once(kernel.inlined(function)))
