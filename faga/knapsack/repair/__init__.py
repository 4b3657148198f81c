"""faga-repair: the firefly move and the genetic step on a repaired LP core."""
