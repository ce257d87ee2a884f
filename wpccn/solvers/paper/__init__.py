"""The paper's algorithms: POWMU, BBA, OBH, RPH, RSTMA and HTC."""
