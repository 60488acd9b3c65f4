def score(energies):
    return energies**2
