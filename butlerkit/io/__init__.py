"""Every file format. It gives measurements, networks and arrays, and judges no physics."""
