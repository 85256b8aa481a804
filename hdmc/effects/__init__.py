"""From a fit to the effects of a scenario, with their standard errors and confidence sets."""
