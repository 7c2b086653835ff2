"""From an observer's gains to the controller of the order that is asked for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from roomfenicsx.controller import Controller
from roomfenicsx.design.observers.observer import ObserverGains
from roomfenicsx.design.specification import Specification
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.progress import log


def truncated(
    gains: ObserverGains,
    spec: Specification,
    plant_order: int,
    automatic_order: Callable[[], int],
    parameters: dict[str, Any],
    restored: Callable[[DenseSystem], DenseSystem] = lambda matrices: matrices,
) -> Controller:
    """Give the controller of the specified order, with its Hankel values and error bound among its parameters.

    `automatic_order` is called if the order is "auto". `restored` takes a controller from the units of the gains
    to those of the plant.
    """
    hankel_values = gains.balancing.hankel_values
    parameters = parameters | {"hankel_singular_values": hankel_values.tolist()}
    if spec.keys.order == "full":
        full = spec.controller(restored(gains.controller(None)), **parameters, truncation_bound=0.0)
        return replace(full, full_order=len(gains.G1) + plant_order)
    if isinstance(spec.keys.order, str):
        order = automatic_order()
    elif (order := min(spec.keys.order, len(hankel_values))) < spec.keys.order:
        log.warning(f"order = {spec.keys.order} was lowered to {order}: more states would change nothing.")
    bound = gains.balancing.error_bound(order)
    return spec.controller(restored(gains.controller(order)), **parameters, reduced_order=order, truncation_bound=bound)
