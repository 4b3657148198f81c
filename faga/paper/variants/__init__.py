"""Other operators for the paper's loop. They are compiled only when a setting asks for one."""
