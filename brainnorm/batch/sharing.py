"""What all tasks of a stage hold in common, packed apart so that it travels to a worker once."""

import io
import pickle
import types
import uuid
from collections.abc import Sequence
from typing import Any

# Less than this costs nothing to repeat.
_WORTH_SHARING_BYTES = 1 << 16
_TRIVIAL = (type(None), bool, int, float, str, type, types.FunctionType)


class Packer:
    """Pickles tasks without the objects, at any depth, that the `first` and `last` both hold.

    Those are pickled once, as `shared`, which is empty if they are small.
    """

    def __init__(self, first: Any, last: Any, pickler: Any = pickle.Pickler) -> None:
        class Naming(pickler):
            def persistent_id(self, item: Any) -> int | None:
                return self.name_of(item)

        self.name = uuid.uuid4().hex
        self._plain, self._naming = pickler, Naming
        # Each object is kept with its id, or a temporary's id could be given to another.
        met: dict[int, Any] = {}
        common: dict[int, Any] = {}

        def meet(item: Any) -> None:
            if not isinstance(item, _TRIVIAL):
                met[id(item)] = item

        def recognize(item: Any) -> int | None:
            if id(item) not in met:
                return None
            common[id(item)] = item
            return 0

        if first is not last:
            # With a callback, arrays are not copied.
            self._dump(first, meet, buffer_callback=lambda _: None)
            self._dump(last, recognize, buffer_callback=lambda _: None)
        self._objects = list(common.values())
        self._places = {key: n for n, key in enumerate(common)}
        self.shared = self._dump(self._objects)
        if len(self.shared) < _WORTH_SHARING_BYTES:
            self.shared = b""

    def pack(self, task: Any) -> bytes:
        return self._dump(task, (lambda item: self._places.get(id(item))) if self.shared else None)

    def _dump(self, value: Any, name_of: Any = None, **options: Any) -> bytes:
        file = io.BytesIO()
        pickler = (self._naming if name_of else self._plain)(file, protocol=5, **options)
        if name_of:
            pickler.name_of = name_of
        pickler.dump(value)
        return file.getvalue()


def unpack_shared(shared: bytes) -> Sequence[Any]:
    return pickle.loads(shared) if shared else ()


def unpack(task: bytes, shared: Sequence[Any]) -> Any:
    unpickler = _Unpickler(io.BytesIO(task))
    unpickler.shared = shared
    return unpickler.load()


class _Unpickler(pickle.Unpickler):
    shared: Sequence[Any]

    def persistent_load(self, place: int) -> Any:
        return self.shared[place]
