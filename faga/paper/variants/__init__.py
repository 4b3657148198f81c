"""Other operators for the FAGA paper's loop. They are compiled only when a setting asks for one."""
