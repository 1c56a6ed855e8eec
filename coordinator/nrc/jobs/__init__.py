"""From a plan to a result.

job.py opens the run's folder, and runs the plan with a process for each agent or in the in-process engine. advice.py
then puts the agents' endings into words, with the help of the other files here.
"""
