"""The algorithms that solve only knapsacks, and the LP relaxation that they share."""
