"""From a user's files to one specification for each agent."""
