"""The one place that turns a design into matrices and a base station."""
