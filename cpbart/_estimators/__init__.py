"""The scikit-learn faces: they check the arguments, call the stages and hold the result."""
