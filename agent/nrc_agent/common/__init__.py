"""What all the packages above the protocol share: arrays, errors, limits, files and storage."""
