"""`with_openturns.py PROBLEM form`, or `with_openturns.py PROBLEM SAMPLES BLOCK` for Monte Carlo."""

import sys

import openturns as ot

name, *job = sys.argv[1:]
if name == "breakwater":
    waves = ot.GumbelMuSigma(5.16, 0.93).getDistribution()
    inputs = ot.JointDistribution([ot.Normal(0.64, 0.096), ot.Normal(3400, 170), ot.Normal(1, 0.2), waves])
    formula = "x0*(x1 - 70*x2*x3) - x2*(17*x3^2 + 145*x3)"
elif name == "safe-stopping":
    speed, friction = ot.LogNormalMuSigma(65, 6.5), ot.WeibullMinMuSigma(0.36, 0.036)
    inputs = ot.JointDistribution([speed.getDistribution(), ot.Normal(2.15, 0.215), friction.getDistribution()])
    formula = "140 - (0.278*x0*x1 + x0^2/(254*x2))"
elif name == "correlated":
    marginals = [ot.LogNormalMuSigma(30, 4), ot.GumbelMuSigma(10, 3), ot.WeibullMinMuSigma(8, 2)]
    copula = ot.NormalCopula(ot.CorrelationMatrix([[1, 0.3, 0], [0.3, 1, 0.5], [0, 0.5, 1]]))
    inputs = ot.JointDistribution([marginal.getDistribution() for marginal in marginals], copula)
    formula = "x0 - x1 - x2"
elif name == "gamma-beta":
    inputs = ot.JointDistribution([ot.Gamma(25, 1), ot.Beta(2.5, 4, 0, 1), ot.Gamma(2, 0.5)])
    formula = "x0 - 20*x1 - x2"
else:
    pair = [ot.LogNormalMuSigma(1, 0.2).getDistribution(), ot.GumbelMuSigma(1, 0.2).getDistribution()]
    inputs = ot.JointDistribution(pair * 50)
    formula = "105 - " + " - ".join(f"x{index}" for index in range(100))

g = ot.SymbolicFunction([f"x{index}" for index in range(inputs.getDimension())], [formula])
failure = ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(inputs)), ot.Less(), 0.0)
if job == ["form"]:
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(inputs.getMean())
    form = ot.FORM(solver, failure)
    form.run()
    print(form.getResult().getEventProbability())
else:
    samples, block = map(int, job)
    simulation = ot.ProbabilitySimulationAlgorithm(failure, ot.MonteCarloExperiment())
    simulation.setBlockSize(block)
    simulation.setMaximumOuterSampling(samples // block)
    simulation.setMaximumCoefficientOfVariation(0)
    simulation.run()
    print(simulation.getResult().getProbabilityEstimate())
