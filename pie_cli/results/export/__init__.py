"""The estimator as a finite model, for python-control, MATLAB or firmware."""
