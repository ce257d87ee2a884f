"""From a changed Pyomo model to a conic program. `reading.Reading` is the way in."""
