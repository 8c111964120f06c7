"""The filter for features that are in the wrong place: `morphing_enkf`.

`frame` turns members into warps and residuals, `image` and `stations` do so for the two kinds of
data, `search` finds a feature from stations, and `bounds` keeps values in range.
"""
