"""Our search against irace and Optuna, on real solvers. docs/benchmarks.md has the method."""
