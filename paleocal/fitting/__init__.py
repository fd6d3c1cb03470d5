"""Labels: from a Dataset to an estimator and back, and what is done with the result."""
