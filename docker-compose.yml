# docker compose up --build
# The paper's method on the five agents of examples/lab.edges, a container each.
# The run folder appears in compose-runs/.
# `up` exits 0 even if the run fails. The run's exit code: docker wait $(docker compose ps -aq coordinator)

x-role: &role
  image: newton-consensus:local
  pull_policy: never
  init: true
  depends_on:
    setup:
      condition: service_completed_successfully

x-agent: &agent
  <<: *role
  command: [agent, /site, --supervised]
  restart: "on-failure:100"

services:
  # Makes the keys at the first start, gives each role's volume its own key and cost, and exits.
  # It alone is root, because it must hand those volumes and the results folder to the image's user.
  setup:
    build: .
    image: newton-consensus:local
    pull_policy: never
    user: "0"
    network_mode: none
    command: [provision, --demo]
    volumes:
      - agent-0:/sites/agent-0
      - agent-1:/sites/agent-1
      - agent-2:/sites/agent-2
      - agent-3:/sites/agent-3
      - agent-4:/sites/agent-4
      - coordinator:/sites/coordinator
      - ./examples/lab.edges:/lab.edges:ro,z
      - ./compose-runs:/runs:z
      - ./docker-compose.yml:/owner:ro,z

  coordinator:
    <<: *role
    command: [coordinator, /site, --runs, /runs, --json]
    volumes: ["coordinator:/site", "./compose-runs:/runs:z"]

  agent-0:
    <<: *agent
    volumes: ["agent-0:/site"]

  agent-1:
    <<: *agent
    volumes: ["agent-1:/site"]

  agent-2:
    <<: *agent
    volumes: ["agent-2:/site"]

  agent-3:
    <<: *agent
    volumes: ["agent-3:/site"]

  agent-4:
    <<: *agent
    volumes: ["agent-4:/site"]

volumes:
  coordinator:
  agent-0:
  agent-1:
  agent-2:
  agent-3:
  agent-4:
