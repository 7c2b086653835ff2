"""From an observer's gains to the controller of the order that is asked for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from roomfenicsx.controller import Controller
from roomfenicsx.design.observer import ObserverGains
from roomfenicsx.design.specification import Specification
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.progress import log


def truncated(
    gains: ObserverGains,
    wanted: Specification,
    plant_order: int,
    automatic_order: Callable[[], int],
    parameters: dict[str, Any],
    restored: Callable[[DenseSystem], DenseSystem] = lambda matrices: matrices,
) -> Controller:
    """`restored` takes a controller from the units of the gains to those of the plant."""
    hankel_values = gains.balancing.hankel_values
    parameters = parameters | {"hankel_singular_values": hankel_values.tolist()}
    if wanted.order == "full":
        full = wanted.controller(restored(gains.controller(None)), **parameters, truncation_bound=0.0)
        return replace(full, full_order=len(gains.G1) + plant_order)
    if isinstance(wanted.order, str):
        order = automatic_order()
    elif (order := min(wanted.order, len(hankel_values))) < wanted.order:
        log.warning(f"order = {wanted.order} was lowered to {order}: more states would change nothing.")
    bound = gains.balancing.error_bound(order)
    return wanted.controller(
        restored(gains.controller(order)), **parameters, reduced_order=order, truncation_bound=bound
    )
