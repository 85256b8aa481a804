"""The likelihoods of choices and of mixtures, and the first steps that they rest on."""
