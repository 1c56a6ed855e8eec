"""How agents decide, among themselves, that the run is over."""
