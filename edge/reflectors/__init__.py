"""Localization on retroreflectors, which a scanner tells from everything else by their intensity."""
