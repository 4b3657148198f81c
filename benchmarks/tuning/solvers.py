"""Real solvers on generated instances. Each counts its own work, so that no clock matters."""

import re
import subprocess
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import faga
import problems

Setting = dict[str, Any]
SWITCH = {"choices": ["0", "1"]}
MOST_CONFLICTS = 15_000


class Scenario(NamedTuple):
    solve: Callable[[int, int, Setting], float]
    """Gives the cost of a run on the instance of that number, with a seed."""
    space: dict[str, Any]
    counts_work: bool = False
    """Whether the cost is the work to solve the instance, and not the value of an answer."""


def _span(low: float, high: float, when: str | None = None, log: bool = False) -> dict[str, Any]:
    digits = 0 if isinstance(low, int) else 4
    return {"low": low, "high": high, "log": log, "digits": digits} | (
        {"when": when} if when else {}
    )


_log = partial(_span, log=True)


def _one_of(words: str) -> dict[str, Any]:
    return {"choices": words.split()}


@cache
def _customers(number: int, has_windows: bool) -> Any:
    import pyvrp

    rng, model = np.random.default_rng([number, has_windows]), pyvrp.Model()
    points = rng.uniform(0, 1000, (41 + 10 * (number % 3), 2))
    depot, *places = [model.add_location(*point) for point in points]
    model.add_depot(depot)
    model.add_vehicle_type(25, capacity=120)
    for place in places:
        opens = int(rng.integers(1500, 6000))
        window = {"tw_early": opens, "tw_late": opens + 600, "service_duration": 100}
        model.add_client(place, delivery=int(rng.integers(1, 30)), **window if has_windows else {})
    for one, here in zip([depot, *places], points, strict=True):
        for other, there in zip([depot, *places], points, strict=True):
            length = round(float(np.hypot(*(here - there))))
            model.add_edge(one, other, distance=length, duration=length)
    return model.data()


_MOVES = ("Relocate2", "Relocate3", "Swap11", "Swap21", "Swap22", "Swap31", "SwapTails")
ROUTING = dict.fromkeys(_MOVES, SWITCH) | {
    "neighbours": _log(2, 40),
    "symmetric": SWITCH,
    "wait": _span(0.0, 2.0),
    "history": _log(1, 300),
    "exhaustive": SWITCH,
    "fewest": _log(1, 10),
    "more": _log(1, 30),
    "period": _log(1, 50),
    "increase": _span(1.0, 5.0),
    "decrease": _span(0.1, 1.0),
    "feasible": _span(0.05, 0.95),
    "penalty": _log(1.0, 10000.0),
}


def routing(has_windows: bool, number: int, seed: int, s: Setting) -> float:
    """PyVRP. A setting whose iterations do more work gets fewer of them."""
    import pyvrp
    from pyvrp import search, stop

    moves = [search.Relocate1, *(getattr(search, name) for name in _MOVES if s[name] == "1")]
    work = (2 + len(moves)) * (3 + s["neighbours"]) * (3 + s["fewest"] + s["more"] / 2)
    options = pyvrp.SolveParams(
        pyvrp.IteratedLocalSearchParams(10**6, s["history"], s["exhaustive"] == "1"),
        pyvrp.PenaltyParams(
            s["period"], s["increase"], s["decrease"], s["feasible"], max_penalty=2 * s["penalty"]
        ),
        search.NeighbourhoodParams(s["wait"], s["neighbours"], s["symmetric"] == "1"),
        moves,
        perturbation=search.PerturbationParams(s["fewest"], s["fewest"] + s["more"]),
    )
    rounds, data = (
        stop.MaxIterations(2 + int(min(300, 60_000 / work))),
        _customers(number, has_windows),
    )
    with warnings.catch_warnings(action="ignore"):
        best = pyvrp.solve(data, rounds, seed % 2**31, False, params=options).best
    return best.distance() if best.is_feasible() else 400.0 * data.num_clients


def _formula(number: int, seed: int, is_colouring: bool) -> list[list[int]]:
    """Return a random 3-SAT formula, or a graph to colour, with its variables shuffled."""
    rng = np.random.default_rng([number, is_colouring])
    if is_colouring:
        nodes = 52 + 4 * (number % 3)
        colours = 1 + np.arange(4 * nodes).reshape(nodes, 4)
        edges = (rng.choice(nodes, 2, replace=False) for _ in range(int(4.5 * nodes)))
        clauses = [*colours, *(-colours[edge, k] for edge in edges for k in range(4))]
    else:
        count = 120 + 10 * (number % 3)
        picks = np.argsort(rng.random((int(4.5 * count), count)))[:, :3] + 1
        clauses = list(picks * rng.choice([-1, 1], picks.shape))
    names = [
        0,
        *(1 + np.random.default_rng(seed).permutation(max(map(max, map(abs, clauses))))).tolist(),
    ]
    return [[names[v] if v > 0 else -names[-v] for v in clause.tolist()] for clause in clauses]


MINISAT = dict.fromkeys(("luby", "rnd-init", "elim", "asymm"), SWITCH) | {
    "rnd-freq": _span(0.0, 0.3),
    "rinc": _span(1.1, 4.0),
    "var-decay": _span(0.3, 0.999),
    "cla-decay": _span(0.3, 0.999),
    "rfirst": _log(1, 1000),
    "phase-saving": _one_of("0 1 2"),
    "ccmin-mode": _one_of("0 1 2"),
    "grow": _span(0, 20, "elim == 1"),
}


def minisat(number: int, seed: int, s: Setting) -> float:
    text = "".join(
        " ".join(map(str, [*clause, 0])) + "\n" for clause in _formula(number, seed, False)
    )
    words = ["minisat", "-cpu-lim=1"]
    for name, value in s.items():
        key = name.replace("_", "-")
        words.append(
            f"-{'no-' * (value == '0')}{key}" if MINISAT[key] is SWITCH else f"-{key}={value}"
        )
    output = subprocess.run(words, input=text, capture_output=True, text=True).stdout
    return 1.0 + float(re.findall(r"propagations\s*: (\d+)", output)[-1])


CADICAL = dict.fromkeys(
    "phase forcephase reverse score stabilize restart restartreusetrail rephase walk lucky elim "  # noqa: SIM905
    "probe subsume vivify ternary decompose minimize bumpreason eagersubsume otfs reduce "
    "chronoreusetrail compact".split(),
    SWITCH,
) | {
    "chrono": _one_of("0 1 2"),
    "chronolevelim": _log(1, 1000, "chrono != 0"),
    "target": _one_of("0 1 2"),
    "shrink": _one_of("0 1 2 3"),
    "stabilizeonly": SWITCH | {"when": "stabilize == 1"},
    "stabilizeint": _log(10, 10000, "stabilize == 1"),
    "stabilizefactor": _log(101, 1000, "stabilize == 1"),
    "reluctant": _log(1, 4096, "stabilize == 1"),
    "scorefactor": _span(500, 1000, "score == 1"),
    "restartint": _log(1, 1000, "restart == 1"),
    "restartmargin": _span(0, 100, "restart == 1"),
    "emagluefast": _log(2, 1000, "restart == 1"),
    "emaglueslow": _log(100, 100000, "restart == 1"),
    "rephaseint": _log(10, 10000, "rephase == 1"),
    "reduceint": _log(10, 3000, "reduce == 1"),
    "reducetarget": _span(10, 100, "reduce == 1"),
    "reducetier1glue": _span(1, 6, "reduce == 1"),
    "reducetier2glue": _span(2, 20, "reduce == 1"),
    "elimint": _log(50, 10000, "elim == 1"),
    "probeint": _log(50, 10000, "probe == 1"),
    "subsumeint": _log(50, 10000, "subsume == 1"),
    "minimizedepth": _log(1, 1000, "minimize == 1"),
    "bumpreasondepth": _span(1, 3, "bumpreason == 1"),
    "eagersubsumelim": _log(1, 1000, "eagersubsume == 1"),
}


def cadical(is_colouring: bool, number: int, seed: int, s: Setting) -> float:
    from pysat.solvers import Cadical195

    with Cadical195() as solver:
        solver.configure({name: int(value) for name, value in s.items()})
        solver.append_formula(_formula(number, seed, is_colouring))
        solver.conf_budget(MOST_CONFLICTS)
        solver.solve_limited()
        return 1.0 + solver.accum_stats()["propagations"]


CMA = dict.fromkeys(("elitist", "active", "orthogonal", "sequential_selection"), SWITCH) | {
    "threshold_convergence": SWITCH,
    "weights": _one_of("DEFAULT EQUAL EXPONENTIAL"),
    "mirrored": _one_of("NONE MIRRORED PAIRWISE"),
    "ssa": _one_of("CSA TPA MSR XNES PSR"),
    "bound_correction": _one_of("NONE MIRROR COTN SATURATE TOROIDAL"),
    "matrix_adaptation": _one_of("COVARIANCE NONE MATRIX SEPARABLE"),
    "pairs": _log(2, 40),
    "parents": _span(0.1, 0.5),
    "sigma": _log(0.05, 5.0),
}


def modular_cma(number: int, seed: int, s: Setting) -> float:
    """Return the digits by which it misses 10^-8, on one of eight BBOB functions."""
    import ioh
    from modcma import c_maes

    function = ioh.get_problem((1, 2, 6, 8, 10, 11, 14, 17)[number % 8], 1 + number, 5)
    modules = c_maes.parameters.Modules()
    for name, value in s.items():
        if CMA[name] is SWITCH:
            setattr(modules, name, value == "1")
        elif isinstance(value, str):
            setattr(modules, name, getattr(type(getattr(modules, name)), value))
    c_maes.utils.set_seed(seed % 2**31)
    size, box = 2 * s["pairs"], {"lb": np.full(5, -5.0), "ub": np.full(5, 5.0)}
    sizes = {"lambda0": size, "mu0": max(1, int(size * s["parents"])), "sigma0": s["sigma"]}
    settings = c_maes.parameters.Settings(5, modules, budget=1000, x0=np.zeros(5), **sizes, **box)
    c_maes.ModularCMAES(settings).run(function)
    return 1 + float(np.log10(1 + 1e8 * max(0, function.state.current_best.y - function.optimum.y)))


FAGA = {
    "population": _log(2, 60),
    "gamma": _log(0.05, 20.0),
    "mutation_rate": _log(0.002, 0.1),
    "offspring": _log(1, 200),
    "penalty": _log(2.0, 50.0),
}


@cache
def _knapsack(number: int) -> Any:
    return problems.load(
        f"chu-beasley(items={60 + 20 * (number % 3)}, constraints=5, seed={number})"
    )


def own(number: int, seed: int, s: Setting) -> float:
    """Our `faga`. The cost is negative, as irace's users make a profit."""
    return -(
        faga.solve(_knapsack(number), "faga", seed=seed, evaluations=10_000, **s).best_value or 0
    )


HIGHS = {
    "presolve": _one_of("on off"),
    "mip_heuristic_effort": _span(0.0, 1.0),
    "mip_heuristic_run_rins": SWITCH,
    "mip_heuristic_run_rens": SWITCH,
    "mip_heuristic_run_root_reduced_cost": SWITCH,
    "mip_heuristic_run_zi_round": SWITCH,
    "mip_heuristic_run_shifting": SWITCH,
    "mip_allow_restart": SWITCH,
    "mip_lp_age_limit": _log(1, 100),
    "mip_pool_age_limit": _log(1, 100),
    "mip_pool_soft_limit": _log(1, 10000),
    "mip_pscost_minreliable": _span(0, 16),
}


def highs(number: int, seed: int, s: Setting) -> float:
    """Return the simplex iterations that prove the optimum of a set-covering problem."""
    import highspy

    rng, solver = np.random.default_rng(number), highspy.Highs()
    sets, options = 24 + 2 * (number % 3), {"output_flag": False, "random_seed": seed % 2**31}
    options |= {"threads": 1, "mip_heuristic_run_feasibility_jump": False}
    for name, value in (options | s).items():
        solver.setOptionValue(name, value == "1" if HIGHS.get(name) is SWITCH else value)
    for cost in rng.integers(5, 10, sets):
        solver.addVariable(0, 1, float(cost), highspy.HighsVarType.kInteger)
    for _ in range(2 * sets):
        solver.addRow(1, np.inf, 4, np.sort(rng.choice(sets, 4, replace=False)), np.ones(4))
    solver.run()
    return 1.0 + solver.getInfo().simplex_iteration_count


CP_SAT = dict.fromkeys(
    "cp_model_presolve use_phase_saving use_erwa_heuristic use_optimization_hints "  # noqa: SIM905
    "use_precedences_in_disjunctive_constraint use_strong_propagation_in_disjunctive "
    "use_dynamic_precedence_in_disjunctive optimize_with_core".split(),
    SWITCH,
) | {
    "linearization_level": _one_of("0 1 2"),
    "cp_model_probing_level": _one_of("0 1 2"),
    "symmetry_level": _one_of("0 1 2"),
    "search_branching": _one_of("AUTOMATIC_SEARCH PORTFOLIO_SEARCH PSEUDO_COST_SEARCH"),
    "initial_polarity": _one_of("POLARITY_FALSE POLARITY_TRUE POLARITY_RANDOM"),
    "random_branches_ratio": _span(0.0, 0.3),
    "variable_activity_decay": _span(0.5, 0.99),
    "restart_period": _log(2, 1000),
    "max_presolve_iterations": _span(1, 5, "cp_model_presolve == 1"),
    "max_size_to_create_precedence_literals_in_disjunctive": _span(0, 12),
}
MOST_DETERMINISTIC_SECONDS = 0.02


def cp_sat(number: int, seed: int, s: Setting) -> float:
    """Return the microseconds of deterministic time that prove a job shop's best schedule."""
    from ortools.sat.python import cp_model

    rng, model, machines = np.random.default_rng(number), cp_model.CpModel(), 5
    lengths = rng.integers(1, 30, (6 + number % 3, machines))
    horizon, on_machine = int(lengths.sum()), [list[object]() for _ in range(machines)]
    makespan = model.new_int_var(0, horizon, "")
    for job in lengths.tolist():
        ready = 0
        for machine, length in zip(rng.permutation(machines), job, strict=True):
            model.add((start := model.new_int_var(0, horizon, "")) >= ready)
            on_machine[machine].append(model.new_fixed_size_interval_var(start, length, ""))
            ready = start + length
        model.add(makespan >= ready)
    for tasks in on_machine:
        model.add_no_overlap(tasks)
    model.minimize(makespan)
    fixed = {"num_workers": 1, "random_seed": seed % 2**31}
    fixed_and_given = fixed | {"max_deterministic_time": MOST_DETERMINISTIC_SECONDS} | s
    solver = cp_model.CpSolver()
    solver.parameters.merge_text_format(" ".join(f"{k}: {v}" for k, v in fixed_and_given.items()))
    solver.solve(model)
    return 1.0 + 1e6 * solver.deterministic_time


SCENARIOS = {
    "faga": Scenario(own, FAGA),
    "minisat": Scenario(minisat, {k.replace("-", "_"): v for k, v in MINISAT.items()}, True),
    "modular-cma": Scenario(modular_cma, CMA),
    "pyvrp": Scenario(partial(routing, False), ROUTING),
    "cadical": Scenario(partial(cadical, False), CADICAL, True),
    "highs": Scenario(highs, HIGHS, True),
    "pyvrp-windows": Scenario(partial(routing, True), ROUTING),
    "cadical-colouring": Scenario(partial(cadical, True), CADICAL, True),
    "cp-sat": Scenario(cp_sat, CP_SAT, True),  # no constant of the search was chosen on it
}
