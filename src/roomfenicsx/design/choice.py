"""From settings to a verified controller of any kind, with each "auto" decided."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from roomfenicsx.control.closed_loop import close_loop, dense
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.sampled.guard_defaults import ErrorScale
from roomfenicsx.controller import Controller
from roomfenicsx.design import feasibility, state_weight
from roomfenicsx.design.anti_windup import with_limits
from roomfenicsx.design.low_gain import LowGainDesign
from roomfenicsx.design.pi import pi_controller
from roomfenicsx.design.scoring import PEAK_SENSITIVITY, Scoring
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.split_range import in_sequence, with_teams
from roomfenicsx.design.surrogate import Surrogate
from roomfenicsx.design.tuning import tuned_epsilon, tuned_observer
from roomfenicsx.design.verdict import Verdict
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import stage

BOUNDS = f"at a peak sensitivity of {PEAK_SENSITIVITY} or less, with demands to suit the actuators"
TOO_DEMANDING = "asks too much of the actuators."


def design_and_verify(
    plant: Plant, wanted: Specification, design_plant: Plant | None = None, others: Mapping[str, Plant] | None = None
) -> Verdict:
    """Observer gains come from `design_plant` if one is given. Each "auto" serves `plant` and the `others`."""
    return _Choice(plant, wanted, design_plant, others or {}).verdict()


class _Choice:
    def __init__(
        self, plant: Plant, wanted: Specification, design_plant: Plant | None, others: Mapping[str, Plant]
    ) -> None:
        self.wanted, self.has_design_plant = wanted, design_plant is not None
        self.plant, self.basis, *self.others = (
            each.select(wanted.actuators, wanted.sensors) for each in (plant, design_plant or plant, *others.values())
        )
        self.has_limits = any(name in plant.limits for name in wanted.actuators)
        # Weights of 1 mean nothing in watts and seconds, and the margin says little of a room with walls.
        self.goes_by_score = plant.goal.is_si or bool(others)
        self.on_what = f", on the worst of {len(others) + 1} plants" if others else ""
        self.by_margin = bool(others) and not plant.goal.is_si
        self.aim = f"for the {'largest margin' if self.by_margin else 'least error'} {BOUNDS}{self.on_what}"
        if plant.goal.gain_reserve > 1:
            self.aim += f", even if the room answers {plant.goal.gain_reserve:g} times as strongly"

    def verdict(self) -> Verdict:
        if self.wanted.kind == "pi":
            verdict = self._verified(pi_controller(self._scoring, self.wanted), f"Tuned {self.aim}.")
        else:
            verdict = self._low_gain() if self.wanted.kind == "low-gain" else self._observer()
        controller = replace(verdict.controller, error_scale=ErrorScale.of_goal(self.plant.goal))
        if not self.has_limits:
            resting = np.array([self.plant.resting_inputs.get(name, 0.0) for name in controller.actuators])
            return replace(verdict, controller=replace(controller, u0=resting))
        surrogate = self._surrogate
        u0 = surrogate.resting
        if self._teams is not None:
            u0 = in_sequence(u0, surrogate.low, surrogate.high, self._teams)
        return replace(verdict, controller=with_limits(replace(controller, u0=u0), surrogate))

    def _low_gain(self) -> Verdict:
        wanted, design = self.wanted, LowGainDesign(self.plant, self.wanted.model, self._teams)

        def with_epsilon(epsilon: float, choice: str) -> Verdict:
            return self._verified(wanted.controller(design.controller(epsilon), epsilon=epsilon), choice)

        if not isinstance(wanted.epsilon, str):
            return with_epsilon(wanted.epsilon, "")
        if not self.goes_by_score:
            plain = with_epsilon(design.best_epsilon(), "Tuned for the largest margin.")
            if self._suits_devices(plain):
                return plain
        return with_epsilon(tuned_epsilon(self._scoring, design), f"Tuned {self.aim}.")

    def _observer(self) -> Verdict:
        """With nothing given, the plain design stands if it is sound. Otherwise the better of the two does."""
        is_free = {"alpha", "weight", "state_weight"} <= set(self.wanted.automatic)
        if is_free and self.by_margin:
            return self._for_the_worst()
        if self.wanted.state_weight == "output" or (is_free and self.goes_by_score):
            return self._by_score("")
        if not is_free:
            return self._state_weighted()
        try:
            plain = self._state_weighted()
        except (SolveError, np.linalg.LinAlgError):
            return self._by_score(' No design with state_weight = "l2" was found.')
        if not (fault := plain.concern or (None if self._suits_devices(plain) else TOO_DEMANDING)):
            return plain
        try:
            tuned = self._by_score(f' The {plain.controller.kind} with state_weight = "l2" {fault}')
        except SolveError:
            return plain
        return tuned if tuned.concern is None or tuned.badness < plain.badness else plain

    def _for_the_worst(self) -> Verdict:
        """Of the two designs, the one with the larger worst margin."""
        verdicts = [self._by_score("")]
        with suppress(SolveError, np.linalg.LinAlgError):
            plain = self._state_weighted()
            verdicts += [plain] if plain.concern is None and self._suits_devices(plain) else []
        return max(
            verdicts, key=lambda v: min(v.loop.margin, *(close_loop(p, v.controller).margin for p in self.others))
        )

    def _state_weighted(self) -> Verdict:
        if (D := self._teams) is None:
            controller = state_weight.state_weighted([self.plant, *self.others], self.basis, self.wanted)
        else:
            D = D / np.abs(D).max(axis=0)  # The weights are then those of each team's largest member.
            basis, *plants = (with_teams(plant, D) for plant in (self.basis, self.plant, *self.others))
            controller = state_weight.state_weighted(plants, basis, replace(self.wanted, actuators=basis.actuators))
            unlimited: dict[str, Any] = {"low": -np.inf, "high": np.inf, "u0": 0.0}
            controller = replace(controller, K=D @ controller.K, actuators=self.plant.actuators, **unlimited)
        aim = f"the largest margin{self.on_what}" if self.others else "the boldest alpha that is robust"
        choice = f"The {controller.kind} has {aim}." if self.wanted.alpha == "auto" else ""
        if self.wanted.kind == "auto" and controller.kind == "observer":
            choice += " The dual-observer was fragile."
        return self._verified(controller, choice)

    def _by_score(self, reason: str) -> Verdict:
        feasibility.require_access(self.basis, 1e-6 * self.basis.pencil.slow_rate)
        model = self._surrogate.of(self.basis) if self.has_design_plant else self._surrogate.system
        controller = tuned_observer(self._scoring, model, self.wanted, self.basis.order)
        return self._verified(controller, f"The {controller.kind} was tuned {self.aim}.{reason}")

    def _suits_devices(self, verdict: Verdict) -> bool:
        if not self.has_limits:
            return True
        return self._scoring.suits_devices(self._surrogate.scales.controller(dense(verdict.controller)))

    def _verified(self, controller: Controller, choice: str) -> Verdict:
        with stage("verify"):
            loop = close_loop(self.plant, controller)
        automatic = self.wanted.automatic
        parameters = controller.parameters | {"stability_margin": loop.margin, "chosen_automatically": automatic}
        if choice and set(automatic) - {"kind", "order"}:
            parameters["choice"] = choice
        is_scored = bool({"gain", "epsilon", "weight"} & set(automatic)) and parameters.get("state_weight") in (
            None,
            "output",
        )
        if has_reserve := is_scored and self.plant.goal.gain_reserve > 1:
            parameters["gain_reserve"] = self.plant.goal.gain_reserve
        verified = replace(controller, parameters=parameters, plant_model=loop.plant)
        return Verdict(verified, loop, self.has_design_plant, has_reserve)

    @cached_property
    def _surrogate(self) -> Surrogate:
        feasibility.responses(self.plant, self.wanted.frequencies)
        return Surrogate(self.plant, tuple(self.wanted.frequencies))

    @property
    def _teams(self) -> Array | None:
        if not self.has_limits or self._surrogate.teams is None:
            return None
        return self._surrogate.scales.inputs[:, None] * self._surrogate.teams

    @cached_property
    def _scoring(self) -> Scoring:
        plants = [self._surrogate.system, *map(self._surrogate.of, self.others)]
        if (reserve := self.plant.goal.gain_reserve) > 1 and self._surrogate.is_stable:
            plants.append(DenseSystem(plants[0].A, reserve * plants[0].B, plants[0].C))
        return Scoring(self._surrogate, plants, self.by_margin)
