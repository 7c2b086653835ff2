"""The [controllers.NAME] table, put together from the keys of every kind."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import create_model

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.kinds.observers import ObserverKeys
from roomfenicsx.case.tables import Names, key
from roomfenicsx.case.values import readers as v


class ControllerSettings(ObserverKeys):
    """The keys that can be read of any controller: its kind, signals, lead and offset, and those of [design]."""

    kind: Annotated[str, key(v.word(*KINDS))] = "auto"
    sensors: Names | None = None
    actuators: Names | None = None
    lead: Annotated[float | str, key(v.word_or(v.non_negative, "auto"), "s")] = 0.0
    offset: Annotated[float | str, key(v.word_or(v.number, "auto"), "K")] = 0.0


def _keys_of_all_kinds() -> dict[str, Any]:
    fields = dict(ControllerSettings.model_fields)
    for kind in KINDS.values():
        for name, field in kind.keys.model_fields.items():
            known = fields.setdefault(name, field)
            if (known.metadata, known.default) != (field.metadata, field.default):
                raise TypeError(f"The key {name} of {kind.name} is another kind's too. Inherit it, or rename it.")
    return {name: (field.annotation, field) for name, field in fields.items()}


# One table takes the keys of all kinds, so that a change of `kind` alone gives warnings, and no errors.
if TYPE_CHECKING:
    ControllerTable = ControllerSettings
else:
    ControllerTable = create_model("ControllerTable", __base__=ControllerSettings, **_keys_of_all_kinds())
