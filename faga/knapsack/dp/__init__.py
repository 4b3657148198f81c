"""dp: an exact dynamic program for one constraint."""
