"""`faga-adaptive` beside its peers, on many kinds of problem. docs/benchmarks.md has the method."""
