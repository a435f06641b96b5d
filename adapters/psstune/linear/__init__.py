"""Linear plants, stabilizer transfer functions, modes, sensitivities and margins."""
