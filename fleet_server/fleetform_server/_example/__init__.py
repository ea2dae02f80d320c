"""`fleetform example`: a small simulated data set to learn on."""
