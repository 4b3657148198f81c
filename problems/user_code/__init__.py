"""Users' Python: loading it, and telling what a piece of it depends on."""
