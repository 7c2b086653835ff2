"""Signals as they are once a loop has settled:  s(t) = Re Σ a_k exp(iω_k t)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import FormulaSignal, Signal
from roomfenicsx.runtime.arrays import Array

KEPT_VARIANCE = 0.95  # of a schedule or a table, in its slowest harmonics: no loop follows a jump at once
MOST_HARMONICS = 2000
SAMPLES = 2**16  # of a signal, for its Fourier series
LATE = 1000  # After this many times the length of the run, a transient has died out.


@dataclass(frozen=True)
class Harmonics:
    """The frequencies ω_k that several signals share, and each signal's complex amplitudes a_k."""

    frequencies: Array  # rising, from 0
    amplitudes: Array  # frequency × signal
    is_cut: bool  # whether faster ones were left out

    def extremes(self, amplitudes: Array) -> Array:
        """The least and the largest value of signals whose amplitudes run along the first axis."""
        gap = np.diff(self.frequencies).min(initial=self.frequencies[-1]) or 1.0
        t = np.linspace(0, 2 * np.pi / gap, 4000)
        values = (np.exp(1j * np.outer(t, self.frequencies)) @ amplitudes).real
        return np.column_stack([values.min(axis=0), values.max(axis=0)])


def harmonics(case: Case, signals: Sequence[tuple[str, Signal]], tracked: Sequence[float]) -> Harmonics:
    """Find the harmonics of signals, each given with its key in the case.

    Sums of sines are exact. Other signals are cut to their slowest Fourier terms, which reach at least to the `tracked`
    frequencies.
    """
    exact = [_sines(case, key, signal, tracked) for key, signal in signals]
    others = {i: signal for i, (_, signal) in enumerate(signals) if exact[i] is None}
    spectra = dict(zip(others, _spectra(case, list(others.values()), max(tracked)), strict=True)) if others else {}
    by_frequency = {0.0: np.zeros(len(signals), complex)}
    for i, lines in enumerate(exact):
        for omega, amplitude in (lines or spectra[i]).items():
            by_frequency.setdefault(float(f"{omega:.10g}"), np.zeros(len(signals), complex))[i] += amplitude
    frequencies = sorted(omega for omega, found in by_frequency.items() if found.any() or not omega)
    return Harmonics(np.array(frequencies), np.array([by_frequency[omega] for omega in frequencies]), bool(others))


def _sines(case: Case, key: str, signal: Signal, tracked: Sequence[float]) -> dict[float, complex] | None:
    """Fit the amplitude of each frequency by least squares. Gives None unless the signal settles to a sum of sines."""
    if not isinstance(signal, FormulaSignal):
        return None
    known = signal.frequencies
    if known and len(set(known)) < len(known):
        raise case.error(key, f"'{signal.text}' grows for ever, so no loop settles. Give a bounded signal.")
    omegas = np.unique([0.0, *(tracked if known is None else known)])
    run = case.simulation.end_time or 1.0
    span = 20 * np.pi / np.diff(omegas).min() if len(omegas) > 1 else run
    start = LATE * run if known is None else 0.0
    t = start + span * np.random.default_rng(0).random(200 + 20 * len(omegas))
    waves = np.exp(1j * np.outer(t, omegas))
    values = signal.at_times(t)
    if not np.isfinite(values).all():
        raise case.error(key, f"'{signal.text}' does not stay finite, so no loop settles. Give a bounded signal.")
    parts = np.linalg.lstsq(np.hstack([waves.real, -waves.imag]), values)[0]
    amplitudes = parts[: len(omegas)] + 1j * parts[len(omegas) :]
    size = np.abs(values).max()
    if np.abs((waves @ amplitudes).real - values).max() > 1e-6 * size:
        return None
    return dict(zip(omegas, amplitudes * (np.abs(amplitudes) > 1e-12 * size), strict=True))


def _spectra(case: Case, signals: list[Signal], fastest_tracked: float) -> list[dict[float, complex]]:
    """The Fourier series over the run, in whole periods of any schedule, up to one frequency for all."""
    periods = [signal.period for signal in signals if signal.period]
    end = min(signal.end for signal in signals)
    span = min(case.simulation.end_time or np.inf, end)
    if len(periods) == len(signals):
        span = max(periods)
    elif not np.isfinite(span):
        raise case.error("simulation.end_time", "is needed, since a signal's spectrum is taken over the run. Give it.")
    elif periods and max(periods) <= end:
        span = max(periods) * max(1, span // max(periods))
    t = (np.arange(SAMPLES) + 0.5) * span / SAMPLES
    omegas = 2 * np.pi / span * np.arange(SAMPLES // 2 + 1)
    series = np.array([np.fft.rfft(signal.at_times(t)) for signal in signals]) * np.exp(-1j * omegas * t[0]) / SAMPLES
    series[:, 1:] *= 2
    variances = np.cumsum(np.abs(series[:, 1:]) ** 2, axis=1)
    is_varying = variances[:, -1] > 1e-20 * np.abs(series[:, 0]) ** 2
    needed = 1 + np.argmax(variances >= KEPT_VARIANCE * variances[:, -1:], axis=1)
    count = min(max(needed[is_varying].max(initial=0), round(fastest_tracked / omegas[1])), MOST_HARMONICS)
    return [dict(zip(omegas[: count + 1], amplitudes, strict=False)) for amplitudes in series]
