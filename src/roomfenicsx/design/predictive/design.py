"""Designs a predictive controller: its sample time, its model, the weights of its plan, and its estimator's speed."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from roomfenicsx.case.kinds.predictive import told_signals
from roomfenicsx.control.law import NO_LIMITS
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.predictive.law import PlanningProblem, PredictionModel
from roomfenicsx.control.predictive.tracking_loop import TrackingLoop, tracking_gain
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.design.anticipation import WEEK
from roomfenicsx.design.predictive.calibration import calibrated
from roomfenicsx.design.predictive.estimator import Estimator, Roles
from roomfenicsx.design.predictive.parts import parts_of
from roomfenicsx.design.predictive.small_model import ProjectedPlant, SmallModel
from roomfenicsx.design.predictive.timing import choose_sample_time, growing_steps, horizon_samples
from roomfenicsx.design.problem import DesignProblem
from roomfenicsx.design.tuning.scoring import PEAK_SENSITIVITY
from roomfenicsx.design.verdict import Verdict, loop_of, projection_of
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.predictive import PredictiveController
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.progress import stage
from roomfenicsx.simulation.simulator import Simulator

# An amount of 1 moves a goal by 1 K at most, and the dearest costs 1 for a sample. So the linear weight is far above
# the cost of holding a kelvin, which makes comfort exact. The square weight pays for starting hours early.
WEIGHTS = np.array([30.0, 3000.0, 1e-3, 0.02])
MOVES_OF_A_LENGTH = 6
POINTS_OF_A_SPAN = 24
LEAST_RESERVE = 1.5  # of gain
DOUBTS = 0.01 * 2.0 ** np.arange(11)  # K. The estimator is slowed by taking the readings to be so much noisier.


def predictive(problem: DesignProblem) -> Verdict:
    """Design and verify the controller. Its tracking loop keeps the usual bound on the peak sensitivity."""
    plant = problem.whole_plant
    keys: Any = problem.spec.keys
    planning = plant.goal.planning
    roles = _roles(plant, problem.spec.actuators, problem.spec.sensors, keys.forecasts)
    low, high = np.array([plant.limits.get(name, NO_LIMITS) for name in roles.actuators]).T
    projected = ProjectedPlant.of(plant, list(dict.fromkeys([*roles.sensors, *roles.goals])))
    if problem.small_room and set(roles.goals) - set(roles.sensors):
        with stage("design", "Trying the actuators on the nonlinear room"):
            projected = calibrated(
                projected,
                plant,
                roles.actuators,
                lambda trial: Simulator(plant, trial, problem.small_room).run(None, "reduced"),
            )
    T = keys.sample_time or choose_sample_time(projected, planning, roles.actuators, roles.goals, high - low)
    samples = horizon_samples(keys.horizon, T)
    small = projected.sampled(T, samples, [*roles.actuators, *planning.stepwise])
    end_time = planning.end_time or WEEK
    edges = Timetables.of([planning.bands[name][edge] for edge in (0, 1) for name in roles.goals], T, end_time)
    prices = Timetables.of([planning.tariffs[name].price for name in roles.actuators], T, end_time)
    plan = _planning_problem(plant, small, roles, samples, prices)
    reserve = max(plant.goal.gain_reserve, LEAST_RESERVE)
    model = _with_fastest_estimator(problem, Estimator(small, roles, planning, T, samples), plan, T, reserve)
    u0 = np.clip(small.start[small.columns(roles.actuators)], low, high)
    names = roles.actuators, roles.sensors, roles.goals, roles.told
    controller = PredictiveController(model, plan, edges, prices, *names, T, low, high, u0)
    with stage("verify"):
        loop = loop_of(plant, controller)
    parameters = {
        "sample_time": T,
        "horizon": controller.horizon,
        "goals": list(roles.goals),
        "forecasts": list(roles.told),
        "reduced_order": len(small.A),
        "stability_margin": loop.margin,
        "gain_reserve": reserve,
        "chosen_automatically": problem.spec.automatic,
        "choice": _what_it_knows(roles, planning.weather),
    }
    return Verdict(replace(controller, parameters=parameters), loop, has_gain_reserve=plant.goal.gain_reserve > 1)


def _roles(plant: Plant, actuators: tuple[str, ...], sensors: tuple[str, ...], forecasts: tuple[str, ...]) -> Roles:
    planning = plant.goal.planning
    signals = (*plant.disturbances, *(name for name in planning.signalled if name not in actuators))
    try:
        told = told_signals(forecasts, signals, planning.weather)
    except ValueError as error:
        raise InputError(f"forecasts: {error}") from None
    own = [name for name in (*sensors, *plant.goal.unmeasured) if name not in planning.borrowers]
    if not (goals := tuple(name for name in own if name in planning.bands)):
        raise InputError("sensors: none has a comfort or a reference, so there is nothing to plan for. Give one.")
    return Roles(actuators, sensors, goals, told, tuple(name for name in signals if name not in told))


def _planning_problem(
    plant: Plant, small: SmallModel, roles: Roles, samples: int, prices: Timetables
) -> PlanningProblem:
    responses = small.step_responses(samples)[:, small.rows(roles.goals)]
    reaches = np.abs(responses).max(axis=(0, 1))[small.columns(roles.actuators)]
    parts = parts_of(plant, roles.actuators, reaches, prices)
    grids = growing_steps(samples, MOVES_OF_A_LENGTH), growing_steps(samples, POINTS_OF_A_SPAN)
    return PlanningProblem(*grids, parts.idle, parts.directions, parts.tops, parts.costs, WEIGHTS)


def _with_fastest_estimator(
    problem: DesignProblem, estimator: Estimator, plan: PlanningProblem, T: float, reserve: float
) -> PredictionModel:
    """The bound must hold with all actuators free and with each alone, and on a plant that answers more strongly."""
    nominal, *others = (projection_of(plant) for plant in (problem.plant, *problem.variants))
    plants: list[DenseSystem] = [nominal, nominal.with_inputs_and_outputs(reserve * nominal.B, nominal.C), *others]
    count = len(plan.idle)
    free_sets: list[Array] = [np.ones(count, bool), *(np.eye(count, dtype=bool) if count > 1 else ())]
    gains = [tracking_gain(estimator.model, plan, is_free) for is_free in free_sets]
    noise = np.array([problem.plant.noise.get(name, 0.0) for name in problem.plant.sensors])
    tried = []
    for doubt in DOUBTS:
        model = estimator.with_gain(np.hypot(noise, doubt))
        loops = [TrackingLoop(plant, model, K, T) for plant in plants for K in gains]
        worst = max(loop.peak_sensitivity if loop.margin > 0 else math.inf for loop in loops)
        if worst <= PEAK_SENSITIVITY:
            return model
        tried.append((worst, model))
    return min(reversed(tried), key=lambda pair: pair[0])[1]


def _what_it_knows(roles: Roles, weather: tuple[str, ...]) -> str:
    def listed(names: tuple[str, ...]) -> str:
        has_all_weather = bool(weather) and set(weather) <= set(names)
        others = [name for name in names if not (has_all_weather and name in weather)]
        return ", ".join(["the weather"] * has_all_weather + others)

    told = f"the true forecast of {listed(roles.told)}" if roles.told else "no forecast"
    untold = f" It must estimate {listed(roles.untold)}." if roles.untold else ""
    return f"It reads {', '.join(roles.sensors)}, and is told its schedules, its prices and {told}.{untold}"
