"""Drawing samples from a model, as counts or as individuals, and summarising a panel."""
