"""A Griffe extension that shows a dataclass's real defaults, not the calls that declare its fields."""

import dataclasses

import griffe


class RealDefaults(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        declared = [own for own in cls.parameters if isinstance(own.default, griffe.ExprCall)]
        if "dataclass" not in cls.labels or not declared:
            return
        fields = {field.name: field for field in dataclasses.fields(griffe.dynamic_import(cls.path))}
        for own in declared:
            field = fields[own.name]
            if field.default_factory is dataclasses.MISSING:
                own.default = None if field.default is dataclasses.MISSING else repr(field.default)
