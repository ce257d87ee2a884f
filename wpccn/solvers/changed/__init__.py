"""From a user's Pyomo model to an answer. `dispatch.outcome_of` is the way in.

`proof` is the solver `wpccn`, and `network_search` serves models that only restrict Problem (5). `outside`
and `independent` hand a model to other solvers, through `scaled_model`, `preparing` and `solver_calls`;
`outside_methods` does so for the model of a `Problem`. Every solution must pass `feasibility_check`.
"""
