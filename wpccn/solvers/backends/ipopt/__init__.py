"""Ipopt on a Pyomo model that is translated once and solved again with other bounds."""
