"""faga-pareto: for problems with several objectives."""
