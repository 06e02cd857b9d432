"""Every recipe from several seeds, beside the solvers, on the suite's default channels."""
