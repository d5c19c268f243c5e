"""Localizes on surveyed landmarks.

`tracker` handles retroreflectors, which a scanner tells from other things by their intensity. `landmarks`
handles sensors that report ranges or bearings to landmarks themselves. A spot is a detection that may be a
reflector, and a mark is a reflector on the map.
"""
