"""What a measurement is: its kind, its port roles and its figures."""
