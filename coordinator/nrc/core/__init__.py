"""The light coordinator. It spawns the agents, collects their states and logs them, and takes no part in a round.

local.py writes a launch file for each agent, and has `spawning/` start their processes. supervisor.py then runs one
loop until the run is over:

1. It waits until every agent has said that it is ready, and tells all to go.
2. It receives each agent's reports, and `collecting/` puts their rows together into whole rounds.
3. `log/` appends those rounds to the run's folder.
4. It notices an agent that has died or a link that is silent. restarter.py starts such an agent again.

Across machines the sites start the agents themselves, and the same supervisor runs with nothing to spawn.
"""
