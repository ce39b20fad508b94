"""Procedure on any radio: the bench file, hops, calibration, link budget and safety."""
