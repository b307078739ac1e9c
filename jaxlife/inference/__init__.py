"""Fits and what follows from them: limits, bias, the choice of a family, tests of fit."""
