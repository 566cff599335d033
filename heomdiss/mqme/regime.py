def assess(network, kinetics):
    return {}
