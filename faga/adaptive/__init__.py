"""faga-adaptive: a portfolio of CMA-ES, differential evolution, local searches and a surrogate."""
