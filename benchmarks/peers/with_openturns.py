"""The breakwater in OpenTURNS: `with_openturns.py SAMPLES BLOCK`."""

import sys

import openturns as ot

waves = ot.GumbelMuSigma(5.16, 0.93).getDistribution()
inputs = ot.JointDistribution([ot.Normal(0.64, 0.096), ot.Normal(3400, 170), ot.Normal(1, 0.2), waves])
g = ot.SymbolicFunction(["X1", "X2", "X3", "X4"], ["X1*(X2 - 70*X3*X4) - X3*(17*X4^2 + 145*X4)"])
failure = ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(inputs)), ot.Less(), 0.0)

samples, block = map(int, sys.argv[1:])
simulation = ot.ProbabilitySimulationAlgorithm(failure, ot.MonteCarloExperiment())
simulation.setBlockSize(block)
simulation.setMaximumOuterSampling(samples // block)
simulation.setMaximumCoefficientOfVariation(0)
simulation.run()
print(simulation.getResult().getProbabilityEstimate())
