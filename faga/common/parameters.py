"""The parameters of the firefly and genetic operators, and the values that each may take."""

from faga.common.interface import Allowed

PARAMETERS = {
    "population": Allowed(int, 2, 10_000),
    "alpha": Allowed(float, 0, 1e6),
    "beta0": Allowed(float, 0, 1e6),
    "gamma": Allowed(float, 0, 1e12),
    "crossover_rate": Allowed(float, 0, 1),
    "mutation_rate": Allowed(float, 0, 1),
    "offspring": Allowed(int, 1, 100_000),
    "tournament_size": Allowed(int, 1, 10_000),
    "penalty": Allowed(float, 0, 1e100),
    "sigma": Allowed(float, 0, 1e6),
    "alpha_decay": Allowed(float, 0, 300),
    "sigma_decay": Allowed(float, 0, 300),
}
