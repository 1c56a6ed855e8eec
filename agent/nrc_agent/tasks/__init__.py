"""What the root computes from sums over the network. task.py says what a task is."""
