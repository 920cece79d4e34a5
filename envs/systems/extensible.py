"""A value that takes the keys of the registered features beside its own."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import InstanceOf

from ..features import FEATURES
from ..features.feature import Feature
from ..validation import InputError, Value, check_keys


class Extensible(Value):
    """A system or a node. A feature's keys are given, read and listed like its own fields.

    Attributes:
        extensions: A `Feature` for each of which keys were given.
    """

    scope: ClassVar[str]
    extensions: tuple[InstanceOf[Feature], ...] = ()

    def __init__(self, /, **keys: Any) -> None:
        extensions = []
        if "extensions" in keys or not keys.keys() <= type(self).model_fields.keys():
            check_keys(keys, self.known_keys())
            for kind in self._kinds():
                given = {key: keys.pop(key, None) for key in kind.model_fields}
                given = {key: value for key, value in given.items() if value is not None}
                if given and (feature := kind(**given)).given():
                    extensions.append(feature)
        super().__init__(**keys, extensions=tuple(extensions))

    @classmethod
    def known_keys(cls) -> frozenset[str]:
        """Its own keys, and those of the features."""
        keys = set(cls.model_fields)
        for kind in cls._kinds():
            for key in kind.model_fields:
                if key in keys or hasattr(cls, key):
                    raise InputError(f"is taken; {kind.__name__} needs another key", key)
                keys.add(key)
        return frozenset(keys - {"extensions"})

    @classmethod
    def _kinds(cls) -> list[type[Feature]]:
        return [kind for kind in FEATURES.classes() if kind.scope == cls.scope]

    def __iter__(self) -> Iterator[tuple[str, Any]]:  # type: ignore[override]
        yield from (item for item in vars(self).items() if item[0] != "extensions")
        for feature in self.extensions:
            yield from feature.given().items()

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # A worker process may not have run the line that registers a user's feature.
        super().__setstate__(state)
        for kind in (type(feature) for feature in self.extensions):
            if not any(kind.model_fields.keys() & own.model_fields for own in self._kinds()):
                FEATURES.register(kind.__name__, kind)

    if not TYPE_CHECKING:  # which would then take any misspelt attribute

        def __getattr__(self, name: str) -> Any:
            for feature in vars(self).get("extensions", ()):
                if name in vars(feature):
                    return vars(feature)[name]
            for kind in self._kinds():
                if field := kind.model_fields.get(name):
                    return None if field.is_required() else field.default
            return super().__getattr__(name)
