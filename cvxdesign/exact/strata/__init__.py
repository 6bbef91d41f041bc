"""Plans in strata: moves for whole groups, two relaxations, and the order of the runs."""
