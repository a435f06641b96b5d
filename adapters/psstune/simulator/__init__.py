"""The only code that imports ANDES: load a case, apply a scenario, place devices, linearize, simulate."""
