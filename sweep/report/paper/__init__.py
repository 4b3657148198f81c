"""All that is special to the FAGA paper: its figures, its tables, and its claim for the hybrid."""
