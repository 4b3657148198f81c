"""What the families of algorithms share: budgets, genes, evaluators and the LP relaxation."""
