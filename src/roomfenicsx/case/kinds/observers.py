"""The observer-based kinds of controller. Their gains need sparse solvers, and so are found in design/observers/."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from roomfenicsx.case.kinds.kind import ControllerKind, FrequencyKeys, Wording
from roomfenicsx.case.tables import Length, key
from roomfenicsx.case.values import readers as v

# The oldest pydantic that we allow warns of a `type` statement.
Pair = tuple[float, float]  # a value for each of the two Riccati equations


class ObserverKeys(FrequencyKeys):
    """The decay rate, the cost of input, the observer's order, and the norm in which the state is weighed."""

    alpha: Annotated[Pair | str, key(v.word_or(v.pair, "auto"), "1/s")] = "auto"
    weight: Annotated[Pair | str, key(v.word_or(v.pair, "auto"))] = "auto"
    order: Annotated[int | str, key(v.word_or(v.count, "auto", "full"))] = "auto"
    state_weight: Annotated[str, key(v.word("auto", "output", "l2", "nodal"))] = "auto"


class DesignTable(ObserverKeys):
    """The [design] table: defaults for all observer-based controllers, and a coarser mesh for their gains."""

    cell_size: Length | None = None


def _advice(automatic: Sequence[str], sensors: int, has_design_plant: bool, is_dual: bool = False) -> str:
    helps = {
        "design on the plant's own mesh": has_design_plant,
        'try kind = "observer"': is_dual and sensors > 1 and "kind" not in automatic,
        "raise order": "order" not in automatic,
        "lower alpha": "alpha" not in automatic,
    }
    if cures := [cure for cure, may_help in helps.items() if may_help]:
        return f"{', '.join(cures).capitalize()}, or move a sensor nearer to an actuator."
    return "Move a sensor nearer to an actuator."


def _describe(entry: Mapping[str, Any], words: Wording) -> dict[str, str]:
    return {
        "alpha": f"α={words.rates(entry['alpha'])}",
        "weight": f"R={words.numbers(entry['weight'])}",
        "order": f"r={entry['reduced_order']}",
    }


OBSERVER = ControllerKind(
    name="observer",
    keys=ObserverKeys,
    automatic_keys=("kind", "alpha", "weight", "state_weight", "order"),
    design=lambda keys, tools: tools.observer_based(),
    advice=_advice,
    describe=_describe,
    uses_design_table=True,
)
DUAL_OBSERVER = replace(OBSERVER, name="dual-observer", advice=partial(_advice, is_dual=True))
AUTO = replace(OBSERVER, name="auto")  # Its design gives a controller of one of the other two kinds.
