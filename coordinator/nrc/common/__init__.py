"""What the coordinator's parts share: text for people, addresses, keys and signals."""
