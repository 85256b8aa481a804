"""Standard errors, intervals and tests, for any likelihood or any fit."""
