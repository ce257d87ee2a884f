"""How the methods of a study compare, trial by trial. Its tables and its figures both count by these."""
