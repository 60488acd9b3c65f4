"""Sites of expectation propagation with given means."""

from mmpgd.detectors.message_passing.cavities import Sites, split


def with_means(model, directions, mean, variance):
    sites = Sites(model.pilots.T, model.received, model.noise_variance, directions, variance)
    sites._along, sites._rest = split(mean, directions)
    return sites
