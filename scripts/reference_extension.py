"""A Griffe extension, with which MkDocs shows examples as code and models with their signatures."""

import inspect
from typing import Any

import griffe

import jaxrisk

_KINDS = {inspect.Parameter.KEYWORD_ONLY: griffe.ParameterKind.keyword_only}


class Reference(griffe.Extension):
    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")

    def on_class_members(self, *, cls: Any, **_: Any) -> None:
        """Equinox writes a model's `__init__`, so it is not in the source."""
        if cls.name in jaxrisk.__all__ and "\nArgs:" in cls.docstring.value and "__init__" not in cls.members:
            parameters = [
                griffe.Parameter(
                    one.name,
                    kind=_KINDS.get(one.kind, griffe.ParameterKind.positional_or_keyword),
                    default=None if one.default is one.empty else repr(one.default),
                )
                for one in inspect.signature(getattr(jaxrisk, cls.name).__init__).parameters.values()
            ]
            cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters)))
