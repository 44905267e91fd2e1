"""These seasonal models of rodents and their predators share one integrator."""
