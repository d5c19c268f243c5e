"""The merge: a pure function from a map and the vehicles' deltas to the next map. Start at `merge.merge`.

A cell is one square of the map's grid that holds a piece of surface. A square is only its column and row,
`(ix, iy)`, and a key is those two packed into one integer.
"""
