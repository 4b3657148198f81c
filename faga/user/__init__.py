"""Users' algorithms, and their problems' functions as compiled code calls them."""
