"""The FAGA paper's engineering designs (Sect. 7.2), with the corrections in docs/problems.md."""

import math
from collections.abc import Sequence

from numba import njit

from problems.base import Floats
from problems.measuring import Function
from problems.problem import Problem
from problems.variables import Choice, Integer, Real

# Table 4
WIRE_DIAMETERS = (
    *(0.0090, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.0150, 0.0162, 0.0173, 0.0180, 0.0200),
    *(0.0230, 0.0280, 0.0320, 0.0350, 0.0410, 0.0470, 0.0540, 0.0720, 0.0800, 0.0920, 0.1050),
    *(0.1200, 0.1350, 0.1620, 0.1770, 0.1920, 0.2070, 0.2250, 0.2440, 0.2830, 0.3070, 0.3310),
    *(0.3620, 0.3940),
)
PLATE_THICKNESSES = tuple(0.0625 * sixteenths for sixteenths in range(1, 100))


@njit
def _spring_volume(x: Floats) -> float:
    wire, coil, turns = x
    return math.pi**2 * coil * wire**2 * (turns + 2) / 4  # Eq. 7.2.1


@njit
def _spring_limits(x: Floats) -> tuple[float, ...]:
    """Return the spring's constraints: Eq. 7.2.2 to 7.2.9, with the constants of Table 13. g7 holds
    by identity.
    """
    wire, coil, turns = x
    load, preload = 1000.0, 300.0
    index = coil / wire
    wahl_factor = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stiffness = 11.5e6 * wire**4 / (8 * turns * coil**3)
    return (
        8 * wahl_factor * load * coil / (math.pi * wire**3) - 189e3,
        load / stiffness + 1.05 * (turns + 2) * wire - 14,
        0.2 - wire,
        wire + coil - 3,
        3 - index,
        preload / stiffness - 6,
        1.25 - (load - preload) / stiffness,
    )


@njit
def _vessel_cost(x: Floats) -> float:
    shell, head, radius, length = x
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius  # Eq. 7.2.10


@njit
def _vessel_limits(x: Floats) -> tuple[float, ...]:
    shell, head, radius, length = x
    volume = math.pi * radius**2 * length + 4 / 3 * math.pi * radius**3
    return 0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume, length - 240


@njit
def _cantilever_weight(x: Floats) -> float:
    return 0.0624 * (x[0] + x[1] + x[2] + x[3] + x[4])  # Eq. 7.2.19


@njit
def _cantilever_limit(x: Floats) -> float:
    return 61 / x[0] ** 3 + 37 / x[1] ** 3 + 19 / x[2] ** 3 + 7 / x[3] ** 3 + 1 / x[4] ** 3 - 1


@njit
def _gear_error(x: Floats) -> float:
    return (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2  # Eq. 7.2.23


@njit
def _beam_deflection(x: Floats) -> float:
    h, b, tw, tf = x
    inertia = tw * (h - 2 * tf) ** 3 / 12 + b * tf**3 / 6 + 2 * b * tf * ((h - tf) / 2) ** 2
    return 5000 / inertia  # Eq. 7.2.25


@njit
def _beam_stress(x: Floats) -> float:
    h, b, tw, tf = x
    web = h - 2 * tf
    vertical = 18e4 * h / (tw * web**3 + 2 * b * tw * (4 * tf**2 + 3 * h * web))
    return vertical + 15e3 * b / (web * tw**3 + 2 * b**3 * tw) - 56  # Eq. 7.2.27


@njit
def _beam_printed_area(x: Floats) -> float:
    h, b, tw, tf = x
    return 2 * b * tw + tw * (h - 2 * tf) - 300  # Eq. 7.2.26


@njit
def _beam_true_area(x: Floats) -> float:
    h, b, tw, tf = x
    return 2 * b * tf + tw * (h - 2 * tf) - 300


_SPRING = (Choice(WIRE_DIAMETERS), Real(0.6, 3), Integer(1, 70))
_VESSEL = (Choice(PLATE_THICKNESSES), Choice(PLATE_THICKNESSES), Real(10, 200), Real(10, 200))
_BEAM = (Real(10, 80), Real(10, 50), Real(0.9, 5), Real(0.9, 5))

_DESIGNS: dict[str, tuple[Function, Sequence[Real | Choice], list[Function], float]] = {
    "spring": (_spring_volume, _SPRING, [_spring_limits], 2.6585591659695993),
    "pressure-vessel": (_vessel_cost, _VESSEL, [_vessel_limits], 6059.714335048436),
    "cantilever": (
        _cantilever_weight,
        [Real(0.01, 100)] * 5,
        [_cantilever_limit],
        1.339956360599074,
    ),
    "gear-train": (_gear_error, [Integer(12, 60)] * 4, [], 2.7008571488865134e-12),
    "i-beam": (_beam_deflection, _BEAM, [_beam_printed_area, _beam_stress], 0.006625958165519033),
    "i-beam-area": (_beam_deflection, _BEAM, [_beam_true_area, _beam_stress], 0.013074118905223335),
}


def build(name: str) -> Problem:
    objective, variables, limits, optimum = _DESIGNS[name]
    return Problem(
        objective, variables, inequalities=limits, suite="design", optimum=optimum, tolerance=1e-4
    )
