"""The algorithms that solve only knapsacks."""
