"""How a solve can end. The child process of every outside solver imports this, so it loads no library."""

from typing import Literal

# With "no_schedule", a method found none, and there may still be one.
Status = Literal["optimal", "feasible", "time_limit", "interrupted", "infeasible", "no_schedule", "error"]
