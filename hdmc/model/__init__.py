"""Models without their true values: their parameters, choice probabilities, samplers and likelihoods."""
