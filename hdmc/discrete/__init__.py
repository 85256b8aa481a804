"""The model with finitely many states as estimators and plug-ins meet it: a description that can be put to use."""
