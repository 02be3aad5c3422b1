"""Every file format. It gives sweeps, networks and arrays, and judges no physics."""
