"""faga-adaptive: a firefly step and a genetic step that learn their sizes, rates and shares."""
