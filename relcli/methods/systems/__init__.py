"""FOSM, FORM and SORM on a system, whose components are each taken as a plane."""
