"""Chemical kinetics: models whose rate constants are fitted to measurements."""
