"""The FAGA paper's four algorithms: fa, ga, faga and faga-2019."""
