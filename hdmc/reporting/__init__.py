"""From stored results and models to tables, verdicts and figures."""
