"""All that is special to the paper: its figures beside ours, its tables, and its hybrid claim."""
