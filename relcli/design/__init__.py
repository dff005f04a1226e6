"""Design questions, built on the methods: solving for a target, sweeps, sensitivities and partial factors."""
