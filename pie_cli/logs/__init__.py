"""Reading measurements, and running an estimator on them."""
